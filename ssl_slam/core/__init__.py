"""The maths: numpy and scipy only, with no files, clocks or ROS."""
