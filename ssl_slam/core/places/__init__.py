"""Place recognition: where among these keyframes is this view?

Takes keyframes at poses, and a query submap. Gives its pose, or those of the places that fit alike.
Read `place.py` first. `comparison.py` looks for what contradicts a match, and `atlas.py` narrows
the search in a large map.
"""
