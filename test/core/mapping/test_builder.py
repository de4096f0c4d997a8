import numpy as np
from numpy.testing import assert_allclose

from ssl_slam.core import se3
from ssl_slam.core.colors import ColoredPoints
from ssl_slam.core.estimate import Tracking, Verdict
from ssl_slam.core.mapping import MappingParams
from ssl_slam.core.mapping.builder import MapBuilder
from ssl_slam.export.results import Results, write_results

HERE = np.eye(4)


def wall(z):
    x, y = np.mgrid[-0.5:0.5:0.02, -0.5:0.5:0.02].reshape(2, -1)
    return ColoredPoints(np.column_stack([x, y, np.full(x.size, z)]), None)


def verdict(tracking=Tracking.GOOD, segment=0, level=HERE):
    return Verdict(tracking, segment, level, level)


def test_lost_frames_and_other_segments_stay_out_of_the_map(tmp_path):
    builder = MapBuilder(MappingParams())
    builder.add(1.0, verdict(), HERE, wall(3.0))
    builder.add(2.0, verdict(Tracking.LOST), HERE, wall(2.0))
    builder.add(3.0, verdict(Tracking.WEAK, 1), HERE, wall(1.0))
    results = Results("walls", builder, {})
    write_results(tmp_path, results)

    assert_allclose(builder.maps[0].surface_points()[:, 2], 3, atol=1e-5)
    assert_allclose(builder.maps[1].surface_points()[:, 2], 1, atol=1e-5)
    assert (tmp_path / "segment_1" / "map.bt").exists()
    assert [results.summary[key] for key in ("segments", "weak_frames", "lost_frames")] == [2, 1, 1]
    states = (tmp_path / "frames.csv").read_text().split()[1:]
    assert states == ["1.000000,good,0", "2.000000,lost,0", "3.000000,weak,1"]
    assert (tmp_path / "trajectory.tum").read_text().splitlines()[1] == "# segment 1"


def test_a_new_levelling_turns_the_map_and_the_earlier_poses():
    builder, level = MapBuilder(MappingParams()), se3.exp(np.array([0, 0, 0, 0.3, 0, 0]))
    aside = se3.pose(np.eye(3), np.array([0, 2.0, 0]))
    builder.add(1.0, verdict(), aside, wall(3.0))
    builder.add(2.0, verdict(level=level), level, wall(3.0))

    assert_allclose(builder.frames().trajectory[0, 1:4], (level @ aside)[:3, 3])
    points = se3.apply(se3.inverse(level), builder.current.surface_points())
    assert_allclose(points[:, 2], 3, atol=2e-3)
    assert points[:, 1].max() > 2.4


def test_a_segment_that_is_found_to_lie_in_another_joins_it():
    builder, jump = MapBuilder(MappingParams()), se3.pose(np.eye(3), np.array([2.0, 0, 0]))
    builder.add(1.0, verdict(), HERE, wall(3.0))
    builder.add(2.0, verdict(segment=1), HERE, wall(1.0))
    for stamp in (3.0, 3.1):
        builder.add(stamp, Verdict(Tracking.GOOD, 0, jump, HERE, merged=1), jump, wall(1.0))

    assert list(builder.maps) == [0]
    assert builder.frames().segments.tolist() == [0] * 4
    assert builder.frames().trajectory[:, 1].tolist() == [0, 2, 2, 2]
    x, _, z = builder.current.surface_points().T
    assert_allclose(z, np.where(x > 1, 1, 3), atol=2e-3)
