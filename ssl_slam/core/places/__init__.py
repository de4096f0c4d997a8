"""Place recognition: where among these keyframes is this view?

Takes keyframes with their poses, and then a run of views. Gives its pose, if one place alone fits.
Read `place.py` first.
"""
