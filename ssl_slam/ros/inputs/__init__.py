"""What a node fetches beside its scans: the mounting, colour, the IMU and wheels.

Takes TF and optional topics. Gives records in the scan's frame. Read `frames.py` first.
"""
