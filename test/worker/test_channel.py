import os
from dataclasses import dataclass

import numpy as np
import pytest

from ssl_slam.core.estimate import WheelScale
from ssl_slam.core.scan import Camera, DepthImage
from ssl_slam.worker.channel import SLOT, Channel

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="a channel needs a fork"),
    pytest.mark.filterwarnings("ignore:.*use of fork"),
]


def received(values, slots=2):
    """All that comes of a child which sends some values and then ends."""
    channel, found = Channel(slots), []
    if not (pid := os.fork()):
        try:
            channel.sends()
            for each in values:
                channel.send(each)
            while True:  # until the parent closes its end
                channel.send(None)
        finally:
            os._exit(0)
    channel.receives()
    try:
        found.extend(channel.receive() for _ in values)
    finally:
        channel.close()
        os.waitpid(pid, 0)
    return found


def test_arrays_keep_their_values_types_and_order_in_memory():
    grid = np.random.default_rng(0).normal(size=(50, 6))
    fields = np.zeros(7, [("flag", "u1"), ("x", ">f4", 3)])
    fields["x"] = grid[:7, :3]
    arrays = [grid, grid.T, grid[::-2, 1:4], np.asfortranarray(grid)[:9], fields["x"], grid > 0]
    arrays += [grid[:0], np.array(["good", "lost"]), np.array(2.5), np.broadcast_to(1.0, (2, 3))]

    for ours, theirs in zip(arrays, copies := received(arrays), strict=True):
        assert np.array_equal(theirs, ours) and theirs.dtype == ours.dtype
        assert theirs.flags.owndata and theirs.flags.writeable
    assert copies[0].flags.c_contiguous and copies[3].flags.f_contiguous


def test_plain_values_and_records_come_back_as_they_were():
    camera = Camera(4, 3, np.float32(0.1), np.float64(2), 0.1 + 0.2, -np.inf, (1e-300,))
    values = [{(1, 2): [None, True, "地\udcff"]}, ["array", 1], camera, WheelScale(0.1, 0.2), 2**70]

    assert repr(received(values)) == repr(values)


def test_values_larger_than_the_ring_arrive_whole_and_in_order():
    rng, camera = np.random.default_rng(0), Camera(1, 1, 1, 1, 0, 0)
    sizes = [3, 5 * SLOT // 4, *range(SLOT // 2 - 200, SLOT // 2 - 100, 25), 0, 1]
    scans = [DepthImage(n, rng.integers(0, 65535, n, np.uint16), 1, camera) for n in sizes]

    for ours, theirs in zip(scans, received(scans), strict=True):
        assert theirs.stamp == ours.stamp and np.array_equal(theirs.depth, ours.depth)


@dataclass
class Foreign:
    number: int = 1


@pytest.mark.parametrize("value", [Foreign(), np.array([None]), {1, 2}, print])
def test_nothing_else_is_sent(value):
    channel = Channel(1)
    with pytest.raises(TypeError):
        channel.send([value])
    assert channel.backlog() == 0
    channel.sends()
    channel.close()
