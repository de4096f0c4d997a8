"""What every scan passes on its way in, from a recording or a topic.

Takes scans. Gives those whose size, camera, unit and stamp make sense, from one sensor, without
repeats or clipped readings. Read `intake.py` first.
"""
