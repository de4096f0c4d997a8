"""The obstacles over the floor in one scan, as a 2-D LiDAR would give them. It needs no map.

Takes a scan's readings and the sensor's mounting. Gives a `PlanarScan`. Read `scanner.py` first.
"""

from ssl_slam.core.obstacles.params import ObstacleParams
from ssl_slam.core.obstacles.planar_scan import PlanarScan
from ssl_slam.core.obstacles.scanner import Scanner

__all__ = ["ObstacleParams", "PlanarScan", "Scanner"]
