"""RVL, and colour in images and clouds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recordings import CAMERA, Messages, rvl

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Camera
from ssl_slam.sources.messages.arrays import cloud_from_message, picture_from_message
from ssl_slam.sources.messages.rvl import decode_rvl

build = Messages()


@pytest.mark.parametrize("holes", [0, 0.02, 0.5, 0.98, 1])
def test_rvl_is_lossless_and_notices_a_cut(holes):
    rng = np.random.default_rng(0)
    for _ in range(20):
        depth = rng.integers(1, 2 ** rng.integers(2, 17), rng.integers(1, 30, 2), np.uint16)
        depth[rng.random(depth.shape) < holes] = 0
        data = np.frombuffer(rvl(depth)[8:], np.uint8)

        assert_array_equal(decode_rvl(data, depth.size), depth.ravel())
        with pytest.raises(InputError):
            decode_rvl(data[:-4], depth.size)


@pytest.mark.parametrize(
    ("encoding", "two_pixels"),
    [
        ("rgb8", [255, 0, 0] * 2),
        ("bgr8", [0, 0, 255] * 2),
        ("rgba8", [255, 0, 0, 9] * 2),
        ("bgra8", [0, 0, 255, 9] * 2),
        ("yuv422_yuy2", [81, 90, 81, 240]),
        ("yuv422", [90, 81, 240, 81]),
    ],
)
def test_red_is_red(encoding, two_pixels):
    image = build.image(np.tile(np.uint8(two_pixels), (6, 4)), encoding, padding=2)
    image.width = 8
    picture = picture_from_message(image, Camera(**CAMERA), np.eye(4))

    assert_allclose(picture.load().astype(int), np.tile([255, 0, 0], (6, 8, 1)), atol=1)
    image.data = image.data[:20]
    assert picture.load() is None


@pytest.mark.parametrize("order", "<>")
def test_a_clouds_packed_colour(order):
    cloud = build.cloud(np.ones((1, 2, 3)), (f"{order}f4",) * 3)
    cloud.fields.append(build.make("sensor_msgs/PointField", "rgb", 12, 7, 1))
    cloud.data.view(f"{order}u4")[3::4] = 0xFF010203

    assert_array_equal(cloud_from_message(cloud).colors, [[1, 2, 3]] * 2)
