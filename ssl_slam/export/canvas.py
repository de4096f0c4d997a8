"""Smooth lines and text on an image. Importing a plotting library would outlast a short run."""

import io
from functools import cache
from itertools import product

import numpy as np
from PIL import Image, ImageDraw, ImageFont

Color = tuple[int, int, int]
Box = tuple[int, int, int, int]  # left, top, right and bottom, in pixels

WHITE, FAINT, INK = (255, 255, 255), (197, 204, 212), (29, 39, 51)
TEXT_SIZE = 18
DASH, DASH_PERIOD = 6, 12  # pixels
STEP = 0.5  # pixels between the dots that a line is made of
SMOOTH = 5  # Resampling.HAMMING, which Pillow 9.0 has under another name


class Canvas:
    """Places are in pixels, rightward and downward from the top left corner."""

    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGB", (width, height), WHITE)

    def line(self, xy: np.ndarray, color: Color, width: float, dashed: bool = False) -> None:
        """Join (n, 2) places, except across a NaN. A lone place is a dot."""
        dots = _along(xy, dashed)
        if not len(dots):
            return
        reach = int(width / 2 + 1)
        pixels = np.floor(dots).astype(int)
        corner = pixels.min(axis=0) - reach
        (column, row), (x, y) = (pixels - corner).T, (dots - pixels - 0.5).T
        cover = np.zeros((row.max() + reach + 1, column.max() + reach + 1))
        for right, down in product(range(-reach, reach + 1), repeat=2):
            depth = (width + 1) / 2 - np.hypot(right - x, down - y)
            np.maximum.at(cover.reshape(-1), (row + down) * cover.shape[1] + column + right, depth)
        self.tint(corner[0], corner[1], cover.clip(max=1), color)

    def tint(self, left: int, top: int, cover: np.ndarray, color: Color) -> None:
        """Lay a colour over each pixel, by a share from 0 to 1."""
        mask = Image.fromarray((255 * cover).astype(np.uint8))
        self._image.paste(color, (int(left), int(top)), mask)

    def rectangle(self, box: Box, fill: Color | None = None, outline: Color | None = None) -> None:
        """Its sides are included."""
        ImageDraw.Draw(self._image).rectangle(box, fill, outline)

    def picture(self, box: Box, rgb: np.ndarray) -> None:
        """Stretch a (rows, columns, 3) uint8 image over a box."""
        left, top, right, bottom = box
        size = max(right - left, 1), max(bottom - top, 1)
        self._image.paste(Image.fromarray(rgb).resize(size, SMOOTH), (left, top))

    def text(
        self, x: float, y: float, text: str, align: float = 0.5, size: int = TEXT_SIZE
    ) -> float:
        """Write level with y, with the share `align` of the text left of x. Gives its left end."""
        mask = _lettering(text, size)
        left = round(x - align * mask.width)
        self._image.paste(INK, (left, round(y - mask.height / 2)), mask)
        return left

    def upright_text(self, x: float, y: float, text: str) -> None:
        """Write upward, centred on a place."""
        mask = _lettering(text, TEXT_SIZE).rotate(90, expand=True)
        self._image.paste(INK, (round(x - mask.width / 2), round(y - mask.height / 2)), mask)

    def encode(self) -> bytes:
        """The PNG file."""
        file = io.BytesIO()
        self._image.save(file, "PNG", compress_level=2)
        return file.getvalue()


def _along(xy: np.ndarray, dashed: bool) -> np.ndarray:
    """Distinct places close together on a line."""
    lengths = np.nan_to_num(np.linalg.norm(np.diff(xy, axis=0, prepend=xy[:1]), axis=1))
    known = np.isfinite(xy).all(axis=1)
    xy, travelled = xy[known], np.cumsum(lengths)[known]  # A gap has no length, so gets no dots.
    if not len(xy):
        return xy
    stops = np.arange(0, travelled[-1], STEP)
    stops = stops[stops % DASH_PERIOD < DASH] if dashed else stops
    dots = np.interp(stops, travelled, xy @ [1, 1j])
    dots = dots if dashed else np.append(dots, xy @ [1, 1j])
    # A long run passes the same pixels again and again.
    dots = np.unique(np.round(4 * dots)) / 4
    return np.column_stack([dots.real, dots.imag])


def _lettering(text: str, size: int) -> Image.Image:
    font, has_unicode = _font(size)
    encoding, text = "utf-8" if has_unicode else "ascii", " ".join(text.split())
    text = text if has_unicode else text.replace("−", "-")
    text = text.encode(encoding, "replace").decode()
    height = font.getbbox("g")[3] if hasattr(font, "getbbox") else size
    mask = Image.new("L", (size * (2 * len(text) + 1), int(height) + 1))
    ImageDraw.Draw(mask).text((0, 0), text, 255, font)
    return mask.crop((0, 0, (mask.getbbox() or (0, 0, 1))[2], mask.height))


@cache
def _font(size: int) -> tuple[ImageFont.FreeTypeFont | ImageFont.ImageFont, bool]:
    """The usual font of Linux, or else Pillow's own. And whether it goes beyond ASCII."""
    try:
        return ImageFont.truetype("DejaVuSans.ttf", size), True
    except (OSError, ImportError):
        try:
            return ImageFont.load_default(size), False
        except (TypeError, ImportError):  # Before version 10.1, it has one size only.
            return ImageFont.load_default(), False
