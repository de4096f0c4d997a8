"""The order in which workers take the test files, so that both cores are busy to the end.

A worker takes a whole file, so what its tests share is made once. The nodes' tests spend most of
their time waiting, so they take turns with the others.
"""

from itertools import chain, zip_longest

# These go first, in this order. Name here any file that takes over 10 s.
SLOWEST = [
    *("test_nodes", "test_beside_others", "test_nothing_is_lost", "test_status"),
    *("test_self_calibration", "test_loops", "test_robustness", "test_texture", "test_world"),
    *("test_real_faults", "test_floor_plan", "test_lidars", "test_localizing", "test_maps"),
    *("test_filter", "test_up", "test_two_motions", "test_trust", "test_cleaning", "test_rig"),
    *("test_other_side", "test_living", "test_flying_pixels", "test_look_alikes"),
]


def scheduled(tests):
    """The same tests, with those of each file still together and in order."""
    files = {}
    for test in tests:
        files.setdefault(test.path, []).append(test)
    paths = sorted(files, key=lambda path: [*SLOWEST, path.stem].index(path.stem))
    waiting = [files[path] for path in paths if path.parent.name == "ros"]
    working = [files[path] for path in paths if path.parent.name != "ros"]
    return [test for pair in zip_longest(waiting, working, fillvalue=[]) for test in chain(*pair)]
