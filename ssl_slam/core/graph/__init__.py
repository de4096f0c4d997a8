"""The global frame: a graph of keyframes that closes loops, merges maps and localizes in them.

Takes `Features` with odometry's `Estimate`. Gives that estimate in the map frame, and a `Layout` of
keyframes for the maps to follow. Read `localizer.py` first, then `graph.py`.
"""

from ssl_slam.core.graph.graph import GraphParams
from ssl_slam.core.graph.localizer import Localizer

__all__ = ["GraphParams", "Localizer"]
