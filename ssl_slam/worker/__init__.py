"""The command's second process. Python runs one thread at a time, so a second core needs one.

Takes a `Recording`. Gives its events, mostly with their features. Read `worker.py` first.
"""
