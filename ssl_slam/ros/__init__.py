"""The ROS 2 nodes: parameters, subscriptions, one call into `core`, and publishers."""

from ssl_slam.process import tune_process

tune_process()  # here, because a node's module loads numpy before its `main` runs
