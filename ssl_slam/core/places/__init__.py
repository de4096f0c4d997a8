"""Place recognition: where in a map is this view?

Takes keyframes, and then a view's `Features`. Gives its pose, if one place alone fits.
Read `database.py` first.
"""
