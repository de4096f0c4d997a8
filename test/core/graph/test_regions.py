"""A site, which is searched by regions: halls with other cabinets in each, at all headings."""

from functools import cache

import numpy as np
import pytest
from staging import hall, held, staged

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.paging import Page, with_cached
from ssl_slam.core.places.atlas import Atlas
from ssl_slam.core.places.comparison import moved
from ssl_slam.core.places.keyframe import Keyframe, PosedKeyframe
from ssl_slam.core.places.place import Place, PosePrior
from ssl_slam.core.places.submap import QuerySubmap
from ssl_slam.core.sensor import SensorModel
from ssl_slam.sim.furniture import at


@pytest.fixture(autouse=True)
def small_regions(monkeypatch):
    monkeypatch.setattr(Atlas, "core", 4)


@cache
def walk(seed, start=0.0, y=0.0, count=4):
    scans = staged(hall(seed=seed), lambda t: held(start + 15 * t, y, 1.0, y / 2), count / 30)
    features = [extract(each, FeatureParams()).features.corrected(SensorModel()) for each in scans]
    return [PosedKeyframe(Keyframe(f), scans.scene.pose(i / 30)) for i, f in enumerate(features)]


def site(seeds):
    """The keyframes, each hall's pose, and the halls whose features have been read."""
    poses, views, read = [at(40 * i, 9 * (i % 3), 0, 50 * i) for i in range(len(seeds))], [], set()
    for i, seed in enumerate(seeds):
        for each, T in moved(walk(seed), poses[i]):
            page = Page.on_demand(lambda i=i, each=each: read.add(i) or each.features)
            views.append(PosedKeyframe(with_cached("cone", Keyframe(page), each.cone), T))
    return views, poses, read


def gaps(found, poses, query):
    """(found, halls): how far each pose is from the true one in each hall."""
    truths = [T @ query[0].T_map_sensor for T in poses]
    return np.array([[se3.separation(T, true)[0] for true in truths] for T in found])


@pytest.mark.parametrize("copies", [[5], [5, 14]])
def test_a_hall_is_found_unless_there_is_another_like_it_anywhere(copies):
    views, poses, _ = site([0 if i in copies else 1 + i % 2 for i in range(16)])
    query = walk(0, 0.3, 0.2, 2)
    found = Place(views).find(QuerySubmap(query), PosePrior(query[0].T_map_sensor, np.inf))

    assert (gaps(found, poses, query).min(axis=0) < 0.05).nonzero()[0].tolist() == copies
    assert len(found) == len(copies)


def test_a_hint_chooses_among_like_halls_and_no_far_one_is_read():
    views, poses, read = site([0] * 16)
    query = walk(0, 0.3, 0.2, 2)
    hint = PosePrior(poses[9] @ at(0.6, -0.4, 0, 10) @ query[0].T_map_sensor, 2.0)
    found = Place(views).find(QuerySubmap(query), hint)

    assert len(found) == 1 and gaps(found, poses, query)[0, 9] < 0.05
    assert read <= {7, 8, 9, 10, 11}  # the regions that have part of that hall, with their margins
