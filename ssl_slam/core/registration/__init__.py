"""Scan-to-map registration by Gauss-Newton.

Takes `Features`, a `Target` and a guess. Gives an `Alignment`: the pose, its information and the
directions that the scan fixes. Read `registration.py` first.
"""
