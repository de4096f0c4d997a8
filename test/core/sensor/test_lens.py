from dataclasses import replace

import numpy as np
import pytest
from geometry import CAMERA
from numpy.testing import assert_allclose
from recordings import Messages
from scipy.optimize import fsolve

from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.scan import Camera, DepthImage, Picture
from ssl_slam.core.sensor.colors import paint_from
from ssl_slam.core.sensor.lens import distorted, undistorted
from ssl_slam.sources import Recording
from ssl_slam.sources.messages.arrays import camera_from_message

K1, K2, K3 = 0.16, -0.49, 0.43
BENT = replace(CAMERA, distortion=(K1, K2, 0, 0, K3))


@pytest.mark.parametrize(
    ("model", "coefficients", "expected"),
    [  # for the ray (0.4, −0.3), worked by hand
        ("plumb_bob", (0.1, 0, 0.01, 0.02), (0.419, -0.308)),
        ("rational_polynomial", (0, 0, 0, 0, 0, 1.0, 0, 0), (0.32, -0.24)),
        ("equidistant", (0.1, 0, 0, 0), (0.378892, -0.284169)),
    ],
)
def test_each_model_and_its_inverse(model, coefficients, expected):
    camera = replace(CAMERA, fx=700.0, fy=700.0, distortion=coefficients, model=model)
    pixel = distorted(camera, np.array([0.4]), np.array([-0.3]))
    assert_allclose(np.ravel(pixel), expected, atol=1e-6)
    assert_allclose(np.ravel(undistorted(camera, *pixel)), [0.4, -0.3], atol=1e-4)


def test_a_slanted_wall_through_a_bent_lens_is_flat():
    rows, columns = np.indices((480, 640))
    u, v = (columns - CAMERA.cx) / CAMERA.fx, (rows - CAMERA.cy) / CAMERA.fy
    true = np.linspace(0, 1, 1000)
    bent = true * (1 + K1 * true**2 + K2 * true**4 + K3 * true**6)
    x = u * np.interp(np.hypot(u, v), bent, true) / np.hypot(u, v)

    def unevenness(camera):
        cloud = extract(DepthImage(0.0, 2 / (0.6 * x + 0.8), 1.0, camera), FeatureParams()).cloud
        return np.abs(cloud @ [0.6, 0, 0.8] - 2).max()

    assert unevenness(BENT) < 0.001 < 0.02 < unevenness(CAMERA)


def test_colour_comes_from_the_bent_pixel_and_not_from_outside_the_view():
    rgb = np.zeros((480, 640, 3), np.uint8)
    rgb[..., 0] = np.arange(640) % 256
    barrel = replace(CAMERA, distortion=(-0.1, 0, 0, 0, 0))
    folded = fsolve(lambda r: r * (1 - 0.1 * r * r) - 0.3, 3.0)[0]
    points = np.array([[0.5, 0, 1], [folded, 0, 1]])
    colors = paint_from(Picture(lambda: rgb, barrel, np.eye(4)), points)
    assert colors[:, 0].tolist() == [round(319.5 + 460 * 0.5 * 0.975) % 256, 0]


@pytest.mark.parametrize(
    ("topic", "p_fx", "fx", "is_bent"),
    [
        ("/depth/image_raw", 6.0, 7.0, True),
        ("/depth/image_rect", 6.0, 6.0, False),
        ("/rgb/image_rect_color/compressed", 7.0, 7.0, False),
        ("/depth/image_rect_raw", 6.0, 6.0, False),
        ("/depth/image_rect_raw", 7.0, 7.0, True),
    ],
)
def test_a_rectified_topic_takes_the_projection_and_no_coefficients(topic, p_fx, fx, is_bent):
    info = Messages().info()
    info.d[0], info.p[[0, 2, 5, 6]] = 0.1, [p_fx, 3.5, 7.5, 2.5]
    camera = camera_from_message(info, topic)
    assert (camera.fx, bool(camera.distortion)) == (fx, is_bent)


# Like an Azure Kinect's in its wide mode, in OpenCV's order: k1 k2 p1 p2 k3 k4 k5 k6.
WIDE = (4.72, 3.21, 1e-5, 1e-4, 0.171, 5.05, 4.78, 0.886)
AZURE = Camera(1024, 1024, 504.0, 504.0, 513.0, 508.5, WIDE, "rational_polynomial")
FISHEYE = Camera(640, 640, 215.0, 215.0, 319.5, 319.5, (-0.01, 0.002, 0, 0), "equidistant")


def radius_of(camera, angles):
    """How far from the axis a ray lands, by OpenCV's formulae, without the tangential terms."""
    if camera is FISHEYE:
        return angles * (1 - 0.01 * angles**2 + 0.002 * angles**4)
    (k1, k2, _, _, k3, k4, k5, k6), r = WIDE, np.tan(angles)
    return r * np.polyval([k3, k2, k1, 1], r * r) / np.polyval([k6, k5, k4, 1], r * r)


@pytest.mark.parametrize(("camera", "degrees"), [(AZURE, 62), (FISHEYE, 80)])
def test_a_wide_lens_keeps_every_pixel_to_its_rim_and_passes_the_checks(camera, degrees):
    rows, columns = np.indices((camera.height, camera.width))
    u, v = (columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy
    angles = np.radians(np.linspace(0, degrees, 2000))
    angle = np.interp(np.hypot(u, v), radius_of(camera, angles), angles, right=np.nan)
    some = np.s_[::5, ::5]
    x, y = (each[np.isfinite(angle[some])] for each in undistorted(camera, u[some], v[some]))
    (p1, p2), r = WIDE[2:4] if camera is AZURE else (0, 0), np.hypot(x, y)
    scale = radius_of(camera, np.arctan(r)) / r
    landed = [
        x * scale + 2 * p1 * x * y + p2 * (r * r + 2 * x * x),
        y * scale + 2 * p2 * x * y + p1 * (r * r + 2 * y * y),
    ]
    assert_allclose(landed, [each[some][np.isfinite(angle[some])] for each in (u, v)], atol=1e-6)

    slope = np.tan(angle) * u / np.hypot(u, v).clip(1e-9)
    image = DepthImage(1.0, np.nan_to_num(2 / (1 + 0.1 * slope)), 1.0, camera)
    recording = Recording("wall", 1, lambda: iter([image]))
    cloud = extract(*recording, FeatureParams()).cloud
    assert not recording.notes
    assert np.abs(cloud @ [0.1, 0, 1] - 2).max() < 0.002
    assert np.degrees(np.arctan2(np.hypot(*cloud.T[:2]), cloud[:, 2])).max() > degrees - 3


def test_a_pixel_that_no_ray_reaches_has_none():
    barrel = replace(CAMERA, distortion=(-0.3, 0, 0, 0, 0))  # It folds back at a radius of 0.703.
    x, _ = undistorted(barrel, np.array([0.7, 0.71, 1.5]), np.zeros(3))
    assert_allclose(x, [1, np.nan, np.nan], atol=1e-4)
