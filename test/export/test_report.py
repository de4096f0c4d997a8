import io

import numpy as np
import pytest
from PIL import Image, ImageFont

from ssl_slam.core.survey import Frames
from ssl_slam.evaluation import ate
from ssl_slam.export import canvas as canvas_module
from ssl_slam.export.canvas import Canvas
from ssl_slam.export.chart import equal_axes
from ssl_slam.export.report import KINDS, encode_report

BLACK = (0, 0, 0)


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)))


def ink(canvas):
    return 1 - pixels(canvas.encode())[..., 0] / 255


@pytest.mark.parametrize("angle", [0, 0.3, np.pi / 4, np.pi / 2])
def test_a_line_covers_its_area(angle):
    canvas = Canvas(120, 120)

    canvas.line(10.3 + np.outer([0, 100], [np.cos(angle), np.sin(angle)]), BLACK, 4)

    assert ink(canvas).sum() == pytest.approx(100 * 4 + np.pi * 2**2, rel=0.03)


def test_a_line_does_not_cross_a_gap():
    canvas = Canvas(100, 10)

    canvas.line(np.array([[5, 5], [30, 5], [np.nan, np.nan], [70, 5], [95, 5]]), BLACK, 2)

    row = ink(canvas)[5]
    assert row[5:30].all() and row[70:95].all() and not row[33:67].any()


def test_the_plan_has_one_scale_with_y_upward():
    corners = np.array([[-3.0, 10], [5, 11]])

    (left, bottom), (right, top) = equal_axes(Canvas(1, 1), (0, 0, 400, 300), corners).pixels(
        corners
    )

    assert 0 < left < right < 400
    assert right - left == pytest.approx(8 * (bottom - top))


def eventful_report(name):
    stamps = np.arange(200) / 30
    states = np.repeat(["good", "weak", "lost", "good"], 50)
    rows = np.zeros((200, 8))
    rows[:, :3] = np.column_stack([stamps, np.cos(stamps / 2), np.sin(stamps / 2)])
    frames = Frames(stamps, states, np.repeat([0, 1], [150, 50]), rows[states != "lost"])
    return encode_report(name, None, frames, rows, ate(frames.trajectory, rows))


def test_every_kind_of_frame_shows():
    image = pixels(eventful_report("café \udcff\n" * 9))

    for color in KINDS.values():
        assert (image == color).all(axis=2).sum() > 3000


@pytest.mark.parametrize("has_sizes", [True, False])
def test_the_report_needs_no_installed_font(monkeypatch, has_sizes):
    truetype = ImageFont.truetype
    monkeypatch.setattr(
        ImageFont,
        "truetype",
        lambda font, *a, **k: truetype("none" if isinstance(font, str) else font, *a, **k),
    )
    if not has_sizes and hasattr(ImageFont, "load_default_imagefont"):  # as in Pillow 9
        monkeypatch.setattr(ImageFont, "load_default", ImageFont.load_default_imagefont)
    monkeypatch.setattr(canvas_module, "_font", canvas_module._font.__wrapped__)

    title = pixels(eventful_report("地図 −"))[:40, :400]

    assert title.min() < 100
