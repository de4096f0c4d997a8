import io

import numpy as np
from PIL import Image

from ssl_slam.export.png import encode_png


def test_pillow_finds_it_sound_and_reads_the_same_pixels():
    pixels = np.random.default_rng(0).integers(0, 256, (5, 7, 4), np.uint8)
    Image.open(io.BytesIO(encode_png(pixels))).verify()
    assert np.array_equal(Image.open(io.BytesIO(encode_png(pixels))), pixels)
