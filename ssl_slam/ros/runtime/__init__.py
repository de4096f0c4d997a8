"""What makes a node run: parameters, subscriptions, diagnostics, a worker and launch files.

Takes a node's class. Gives a process that starts and ends cleanly. Read `node.py` first.
"""
