"""Folders of depth images or of cloud files, with their tables.

Takes a folder. Gives a `Recording`. Read `tum.py` first for images, or `clouds.py`.
"""
