"""Mending a saved map by hand.

Takes a map and regions, spans of time or a new frame. Gives another map.
Read `edits.py` first: it has what lasts. `removal.py` and `framing.py` change a map once.
"""
