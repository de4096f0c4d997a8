import re

import lidars
import numpy as np
import pytest

from ssl_slam.cli.info import describe
from ssl_slam.core.scan import Cloud
from ssl_slam.sources import Recording


@pytest.mark.parametrize(
    ("kind", "order", "view", "axes"),
    [
        ("mid360", [0, 1, 2], (360, 59), "x forward"),
        ("spinning", [0, 1, 2], (360, 40), "x forward"),
        ("dome", [0, 1, 2], (360, 89), "x forward"),
        ("wide", [0, 1, 2], (180, 39), "x forward"),
        ("cone", [1, 0, 2], (70, 70), "y forward"),
    ],
)
def test_info_gives_the_view_the_axes_the_reach_and_the_point_times(kind, order, view, axes):
    points = lidars.sweep(kind, 0)[..., order]
    times = np.linspace(0, 0.1, points.size // 3).reshape(points.shape[:-1])
    text = describe(Recording(kind, 1, lambda: iter([Cloud(1.0, points, times=times)])))

    def numbers(label):
        return [*map(float, re.findall(r"[\d.]+", re.search(f"^{label}(.*)", text, re.M)[1]))]

    assert numbers("Field of view") == pytest.approx(view, abs=1)
    assert numbers("Point times") == [100]
    assert numbers("Reach")[0] == pytest.approx(np.linalg.norm(points, axis=-1).max(), rel=0.25)
    assert axes in text
