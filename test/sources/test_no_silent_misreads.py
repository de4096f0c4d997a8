"""Inputs that are read right, or else are named."""

import numpy as np
import pytest
from geometry import points_of
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from recordings import depth_images, real_data, small_scans, write_folder, write_scans
from staging import hall, held, staged

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample
from ssl_slam.core.scan import Cloud, DepthImage
from ssl_slam.sources import Recording, open_recording


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "walk", depth_images(3))


@pytest.mark.parametrize("height", [0.4, 1.2])
def test_clouds_that_were_moved_into_the_base_are_refused_with_the_remedy(height):
    simulation = staged(hall(), lambda _: held(0.2, 0, height, pitch=0.3), 0.1)
    points = points_of(simulation[0])[simulation[0].depth > 0]

    def read(points):
        return list(Recording("", 1, lambda: iter([Cloud(1.0, points)])))

    assert len(read(points)) == 1
    with pytest.raises(InputError, match="in the sensor's own frame"):
        read(se3.apply(simulation.scene.pose(0), points))


@pytest.mark.parametrize("normals", [False, True])
def test_the_viewers_textual_ply_has_a_vertex_on_several_lines(tmp_path, normals):
    floats = ["x", "y", "z", *["nx", "ny", "nz"] * normals]
    header = [
        "ply",
        "format ascii 1.0",
        "element vertex 2",
        *(f"property float32 {n}" for n in floats),
    ]
    header += [f"property uchar {name}" for name in ("red", "green", "blue")]
    header += ["element face 1", "property list uchar int vertex_indices", "end_header"]
    body = [f"0.1 0.{i} 2 \n" + "0 0 1 \n" * normals + f"9 8 {i} " for i in (1, 2)]
    (tmp_path / "0.ply").write_text("\n".join([*header, *body, "3 0 1 0 \n"]))

    (cloud,) = open_recording(tmp_path)
    assert_allclose(cloud.points, [[0.1, 0.1, 2], [0.1, 0.2, 2]], rtol=1e-6)
    assert cloud.colors.tolist() == [[9, 8, 1], [9, 8, 2]]


def test_splits_may_have_their_counter_first(tmp_path):
    scans = small_scans(22)
    bag = write_scans(tmp_path / "bag", scans, "mcap split")
    for i in range(11):
        (bag / f"bag_{i}.mcap").rename(bag / f"{i}_my_walk_2026_06_01-10_00_{i:02d}.mcap")
    assert_allclose(
        [each.stamp for each in open_recording(bag)], [s.stamp for s in scans], atol=1e-6, rtol=0
    )


def test_the_sdks_db3_reads_as_the_bag_that_it_was_made_from():
    names = "librealsense_2.58.db3", "librealsense_2.58_source.bag"
    ours, theirs = (list(open_recording(real_data(f"bags/{name}")).events()) for name in names)
    assert {type(each) for each in ours} == {DepthImage, ImuSample}
    for a, b in zip(ours, theirs, strict=True):
        assert a.stamp == pytest.approx(b.stamp, abs=1e-6)
        if isinstance(a, ImuSample):
            assert_allclose(
                [a.angular_velocity, a.acceleration], [b.angular_velocity, b.acceleration]
            )
            continue
        assert (a.camera, a.metres_per_unit, a.picture.camera) == (
            b.camera,
            0.00025,
            b.picture.camera,
        )
        assert_array_equal(a.depth, b.depth)
        assert_array_equal(a.picture.load(), b.picture.load())
        assert_allclose(a.picture.T_color_scan, b.picture.T_color_scan, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "text", "note"),
    [
        ("imu.txt", "", "imu.txt, which has no row"),
        ("imu.txt", "oops 0.1 0 0 0 0 9.8\n100.1 0 0 0 0 0 9.8\n", "from line 1"),
        ("depth.txt", "nan depth/0.png\n100.25 depth/1.png\n", "line 1 of"),
        ("depth.txt", "stamp path\nO100 depth/0.png\n100.25 depth/1.png\n", "line 2 of"),
        ("rgb.txt", "100 huge.png\n", "over 4096 pixels"),
    ],
)
def test_nothing_is_dropped_without_a_warning(folder, name, text, note):
    Image.new("RGB", (5000, 1)).save(folder / "huge.png")
    (folder / name).write_text(text)
    recording = open_recording(folder)
    for event in recording.events():
        if getattr(event, "picture", None):
            event.picture.load()
    assert note in " ".join(recording.notes)


def test_swapped_columns_are_named(folder):
    (folder / "depth.txt").write_text("depth/0.png 100.0\ndepth/1.png 100.25\n")
    with pytest.raises(InputError, match="Swap its two columns"):
        open_recording(folder)


@pytest.mark.parametrize(("separator", "per"), [(" ", 1), (",", 1e9), (";", 1e3)])
def test_a_sound_imu_table_reads_as_it_would_row_by_row(folder, separator, per):
    rows = np.column_stack([(1.7e9 + np.arange(5) / 8) * per, np.arange(30).reshape(5, 6) / 4])
    np.savetxt(folder / "imu.txt", rows, "%.6f", separator, header="stamp wx wy wz ax ay az")
    samples = [each for each in open_recording(folder).events() if isinstance(each, ImuSample)]
    assert_allclose([each.stamp for each in samples], rows[:, 0] / per, rtol=0, atol=1e-6)
    assert_array_equal([[*s.angular_velocity, *s.acceleration] for s in samples], rows[:, 1:])
