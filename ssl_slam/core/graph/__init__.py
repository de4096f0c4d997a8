"""The global frame: ties odometry, which is local, to a saved map.

Takes `Features` with odometry's `Estimate`. Gives that estimate in the saved map's frame.
Read `localizer.py` first.
"""
