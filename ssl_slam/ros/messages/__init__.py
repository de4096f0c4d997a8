"""What the nodes publish, a module for each kind.

Takes the records of `core`. Gives ROS messages, as bytes if they are large or come with every scan.
Read `cdr.py` first.
"""
