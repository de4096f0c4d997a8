"""Stage three: what is where.

Takes clouds with their poses. Gives an octree of occupancy, a fused surface and a 2-D floor plan.
Read `mapping.py` first; `builder.py` keeps a run's maps at the graph's poses.
"""

from ssl_slam.core.mapping.mapping import Mapping
from ssl_slam.core.mapping.sizes import MappingParams

__all__ = ["Mapping", "MappingParams"]
