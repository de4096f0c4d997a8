"""Maps on disk, as the nodes use them.

Takes `map_dir` and `output_dir`. Gives poses in a saved map, and saves new ones.
Read `keeper.py` first.
"""
