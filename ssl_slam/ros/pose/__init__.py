"""The base's pose in the map, as a localizer owes it to Nav2.

`mapping_node` gives `pose`, `amcl_pose` and `map → odom`: read `map_pose.py` first.
`odometry_node` takes the pose to start from: read `start.py`.
"""
