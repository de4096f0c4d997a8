"""Folders of depth images or of cloud files, with their tables."""
