"""The site benchmark, at the size of a room."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np

from benchmarks import site
from ssl_slam.config import Config
from ssl_slam.sim.simulation import Simulation


def test_a_short_site_is_copied_tracked_on_from_written_and_corrected(tmp_path, monkeypatch):
    monkeypatch.setattr("ssl_slam.export.report.encode_report", lambda *_: b"slow to draw")
    first = next(iter(Simulation("room", resolution="qvga")))
    scans = [replace(first, stamp=first.stamp + i / 10) for i in range(20)]
    topic = Mock(get_subscription_count=lambda: 1)
    node = Mock(config=Config(), create_publisher=lambda *_: topic, resolve_topic_name=str)
    runs = site.LiveRun(node), site.LiveRun(node)
    figures = site.figures(runs, scans, frames=6, copies=4, folder=tmp_path)

    assert figures.whole == 0 and min(figures._replace(whole=1)) > 0
    assert {"map.bt", "map.pgm", "map.ply"} < {each.name for each in tmp_path.iterdir()}
    # The four copies were in a row, and now stand at the corners of a square.
    mapping = runs[1].pipeline.mapping
    corners = np.unique((mapping.viewpoints[:, :2, 3] / site.PERIOD).round(), axis=0)
    assert corners.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert np.abs(mapping.surface_points()[:, 0]).max() < 1.5 * site.PERIOD
    assert np.abs(mapping.overview(1000).points[:, 0]).max() < 1.5 * site.PERIOD
