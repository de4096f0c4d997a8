"""The maths: numpy and scipy only, with no files, clocks or ROS.

    Scan ─► features ─► odometry ─► graph ─► mapping

Each package imports only from those after it here: graph, odometry, places, motion, registration,
mapping, features, geometry. The modules beside them are shared by all. Read `scan.py` first.
"""
