"""The motion model: a Kalman filter, with an IMU and wheels if there are any.

Takes readings and each scan's alignment. Gives the predicted pose and its covariance.
Read `kalman.py` first.
"""
