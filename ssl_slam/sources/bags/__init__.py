"""Bag files, read front to back.

Takes a ROS 1, ROS 2 or RealSense bag. Gives a `Recording`. Read `opening.py` first.

rosbags decodes the messages. Its file readers need an index, which a bag that was cut short lacks,
and they unpack whatever size a file claims. So the containers are read here.
"""
