"""Real-time 3-D localization and mapping for solid-state LiDAR."""

__version__ = "0.1.0"
