"""What the nodes publish, a module for each kind.

Takes the records of `core`. Gives ROS messages. Read `common.py` first.
"""
