"""The payloads of CompressedImage messages."""

import struct
import warnings
from io import BytesIO

import numpy as np
from PIL import Image

from ssl_slam.core.errors import InputError
from ssl_slam.limits import check_image_size, check_point_count
from ssl_slam.sources.messages.rvl import decode_rvl

HEADER = struct.Struct("<iff")  # compressedDepth's: a format, and A and B of inverse depth
RVL_SIZE = struct.Struct("<II")


def decompress_depth(form: str, data: np.ndarray) -> np.ndarray:
    """16-bit values, or metres if `form` starts with 32FC1."""
    if "compressedDepth" not in form:
        if form.startswith("32FC1"):
            raise InputError("Plain compression spoils 32FC1 depth. Use compressedDepth.")
        return _png(data)
    if len(data) < HEADER.size + RVL_SIZE.size:
        raise InputError("The compressed image is empty. Check its publisher.")
    _, a, b = HEADER.unpack_from(data.data)
    body = data[HEADER.size :]
    values = _rvl(body) if "rvl" in form else _png(body)
    if not form.startswith("32FC1"):
        return values
    with np.errstate(all="ignore"):
        return np.where(values, a / (values.astype(np.float32) - b), np.nan).astype(np.float32)


def decompress_color(data: np.ndarray) -> np.ndarray:
    """RGB from a JPEG or a PNG."""
    return np.asarray(_load(data, ("JPEG", "PNG")).convert("RGB"))


def decompress_grey(data: np.ndarray) -> np.ndarray:
    """Brightness from a JPEG or a PNG."""
    return grey_of(_load(data, ("JPEG", "PNG")))


def grey_of(image: Image.Image) -> np.ndarray:
    """In 16 bits if it has them, and else in 8."""
    image.load()
    if image.mode.startswith("I"):
        return np.asarray(image).astype(np.uint16, copy=False)
    return np.asarray(image if image.mode == "L" else image.convert("L"))


def _rvl(data: np.ndarray) -> np.ndarray:
    width, height = RVL_SIZE.unpack_from(data.data)
    check_image_size(width, height)
    check_point_count(width * height)
    return decode_rvl(data[RVL_SIZE.size :], width * height).reshape(height, width)


def _png(data: np.ndarray) -> np.ndarray:
    image = _load(data, ("PNG",))
    if not image.mode.startswith("I"):
        raise InputError("The compressed depth is not a 16-bit PNG. Use compressedDepth.")
    return np.asarray(image).astype(np.uint16, copy=False)


def _load(data: np.ndarray, formats: tuple[str, ...]) -> Image.Image:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Our limit on size is below Pillow's.
            image = Image.open(BytesIO(data.data), formats=formats)
        check_image_size(*image.size)
        image.load()
    except InputError:
        raise
    except Exception as error:  # Pillow has many ways to report damage.
        raise InputError("The compressed image is damaged. Check its publisher.") from error
    return image
