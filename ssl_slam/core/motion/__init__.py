"""One error-state Kalman filter, with an IMU and wheels if there are any.

Takes readings and each scan's alignment. Gives the pose, the velocity and their covariance.
Read `filter.py` first, then `state.py`.
"""
