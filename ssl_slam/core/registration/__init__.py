"""Scan-to-map registration by Gauss-Newton.

Takes `Features`, a `LocalMap` and a guess. Gives an `Alignment`: the pose, its information and the
directions that the scan fixes. Read `registration.py` first.
"""
