"""Our two transforms in TF, beside those of other nodes.

Takes poses. Gives `odom → base` and `map → odom`, and names any clash. Read `link.py` first.
"""
