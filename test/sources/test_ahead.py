import threading

import numpy as np
import pytest

from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample
from ssl_slam.core.scan import Camera, DepthImage, Picture
from ssl_slam.sources.ahead import AHEAD, read_ahead

CAMERA = Camera(1, 1, 1, 1, 0, 0)


def scan(stamp, load=None):
    return DepthImage(
        stamp, np.ones((1, 1)), 1, CAMERA, infrared=load and Picture(load, CAMERA, None)
    )


def test_events_keep_their_order_and_an_error_comes_after_them():
    def events():
        for i in range(40):
            yield ImuSample(i, None, None) if i % 3 else scan(i)
        yield ImuSample(40, None, None)
        raise InputError("cut off")

    stamps = []
    with pytest.raises(InputError, match="cut off"):
        stamps.extend(each.stamp for each in read_ahead(events()))
    assert stamps == list(range(41))


def test_it_reads_only_so_far_ahead_and_closes_its_source_on_the_same_thread():
    threads = []

    def events():
        try:
            while True:
                threads.append(threading.get_ident())
                yield scan(len(threads))
        finally:
            threads.append(threading.get_ident())

    reader = read_ahead(events())
    next(reader)
    reader.close()
    assert 2 <= len(threads) <= AHEAD + 2
    assert len(set(threads)) == 1 and threads[0] != threading.get_ident()


@pytest.mark.parametrize(("every", "most_here", "most_ahead"), [(1, AHEAD + 4, 60), (10, 6, 0)])
def test_pictures_are_decoded_ahead_only_while_all_are_wanted(every, most_here, most_ahead):
    here = []
    scans = (
        scan(i, lambda: here.append(threading.current_thread() is threading.main_thread()))
        for i in range(60)
    )
    for each in read_ahead(scans):
        if each.stamp % every == every - 1:
            each.infrared.load()
    assert 0 < here.count(True) <= most_here and here.count(False) <= most_ahead
