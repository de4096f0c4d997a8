"""ROS messages, from a bag or a live topic, read without ROS.

Takes images, clouds, IMU and odometry messages. Gives scans and readings. Read `arrays.py` first.
"""
