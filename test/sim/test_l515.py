from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ssl_slam.sim import l515
from ssl_slam.sim.render import pixel_rays

STILLS = Path(__file__).parents[3] / "shared/data/l515_stills"
CAMERA = l515.camera("vga")


def measured(depth, reflectivity=0.8):
    ones = np.ones((480, 640), np.float32)
    rng = np.random.default_rng(0)
    return l515.measure(ones / depth, ones * reflectivity, CAMERA, rng) * l515.METRES_PER_UNIT


def roughness(depth, distance):
    """The noise about planes fitted to 16 × 16 patches at a distance, and its correlation."""
    patches = depth.reshape(30, 16, 40, 16).swapaxes(1, 2).reshape(-1, 256)
    patches = patches[patches.all(axis=1) & (abs(patches.mean(axis=1) - distance) < 0.25)]
    plane = np.column_stack([*np.divmod(np.arange(256), 16), np.ones(256)])
    noise = (patches - 1 / (1 / patches @ plane @ np.linalg.pinv(plane))).reshape(-1, 16, 16)
    variance = noise.var(axis=(1, 2))
    covariance = (noise[:, 1:] * noise[:, :-1]).mean(axis=(1, 2))
    return np.sqrt(np.median(variance)), np.median(covariance / variance)


@pytest.mark.parametrize("resolution", l515.RESOLUTIONS)
def test_the_field_of_view_is_70_by_55_degrees(resolution):
    x, y = pixel_rays(l515.camera(resolution))

    assert np.degrees(np.ptp(np.arctan(x))) == pytest.approx(70, abs=0.3)
    assert np.degrees(np.ptp(np.arctan(y))) == pytest.approx(55, abs=0.3)


@pytest.mark.parametrize(("distance", "sigma"), [(1.25, 0.004), (1.75, 0.006)])
def test_a_wall_is_noisy_but_unbiased(distance, sigma):
    error = measured(distance) - distance

    assert abs(error.mean()) < 1e-4
    assert error.std() == pytest.approx(sigma, rel=0.1)


@pytest.mark.skipif(not STILLS.is_dir(), reason="needs the real L515 frames in ../shared")
@pytest.mark.parametrize("name", ["Depth_Boxes.png", "Depth_Doors.png"])
@pytest.mark.parametrize("distance", [1.25, 1.75])
def test_the_noise_is_like_a_real_sensors(name, distance):
    real_sigma, real_correlation = roughness(np.array(Image.open(STILLS / name)) / 1000, distance)

    sigma, correlation = roughness(measured(distance), distance)

    assert sigma == pytest.approx(real_sigma, rel=0.25)
    assert correlation == pytest.approx(real_correlation, abs=0.2)


def test_there_is_no_reading_out_of_range_or_from_a_faint_echo():
    x, _ = pixel_rays(CAMERA)
    grazed = 0.5 / np.maximum(x, 0.01)  # a wall half a metre to the right

    assert measured(3.0).all()
    assert not measured(0.15).any()
    assert not measured(9.2, reflectivity=1).any()
    assert not measured(3.0, reflectivity=0.02).any()
    assert (measured(6.0) > 0)[200:280, 280:360].mean() > 0.9
    assert (measured(grazed) > 0)[:, abs(grazed[0] - 6) < 0.5].mean() < 0.01


def test_near_silhouettes_have_mixed_pixels_and_far_ones_have_holes():
    step = np.where(np.arange(640) < 320, 1.0, 1.3)

    assert (abs(measured(step)[:, 319:321] - 1.15) < 0.12).all()
    assert (measured(4 * step)[:, 319:321] == 0).mean() > 0.9
