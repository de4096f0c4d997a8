"""Shapes and array tools that know of no stage.

Takes points and poses. Gives patches, voxel keys, depth views and keyframe rules.
Read `patches.py` first.
"""
