"""RVL, the depth compression of A. Wilson's "Fast Lossless Depth Image Compression" (2017).

The stream is a list of numbers: a count of holes, a count of readings, that many steps from one
reading to the next, and so on.
"""

import numpy as np

from ssl_slam.core.errors import InputError

MOST_DIGITS = 9  # octal, in a number: enough to count the pixels of the largest image


def decode_rvl(data: np.ndarray, count: int) -> np.ndarray:
    """`count` 16-bit pixels from an array of bytes."""
    numbers = _numbers(data[: 4 * count + 8], most=2 * count + 2)
    starts = _run_starts(numbers)
    lengths = np.c_[numbers[starts], numbers[starts + 1]]
    runs = np.searchsorted(lengths.sum(axis=1).cumsum(), count) + 1
    starts, lengths = starts[:runs], lengths[:runs]
    if not len(starts) or lengths.sum() != count:
        raise _damaged()
    end = starts[-1] + 2 + lengths[-1, 1]
    if end > len(numbers):
        raise _damaged()
    zigzag = np.delete(numbers[:end], np.r_[starts, starts + 1])
    pixels = np.zeros(count, np.uint16)
    is_reading = np.repeat(np.tile([False, True], len(starts)), lengths.ravel())
    pixels[is_reading] = np.cumsum((zigzag >> 1) ^ -(zigzag & 1)).astype(np.uint16)
    return pixels


def _numbers(data: np.ndarray, most: int) -> np.ndarray:
    """A nibble is an octal digit, the lowest first, and a top bit that says more follow."""
    octets = data[: len(data) // 4 * 4].reshape(-1, 4)[:, ::-1]  # A word is read from its top.
    nibbles = np.stack([octets >> 4, octets & 15], axis=-1).ravel()
    is_last = nibbles < 8
    ends = np.flatnonzero(is_last)[:most].astype(np.int32)
    digits = np.diff(ends, prepend=np.int32(-1))
    if digits.max(initial=0) > MOST_DIGITS:
        raise _damaged()
    numbers = nibbles[ends].astype(np.int32)
    for back in range(1, digits.max(initial=0)):
        longer = np.flatnonzero(digits > back)
        numbers[longer] = numbers[longer] << 3 | nibbles[ends[longer] - back] & 7
    return numbers


def _run_starts(numbers: np.ndarray) -> np.ndarray:
    """Each run says where the next starts. Doubling the stride finds n of them in log n steps."""
    end = max(len(numbers) - 1, 0)
    following = np.minimum(np.arange(2, end + 2, dtype=np.int32) + numbers[1:], end)
    following = np.append(following, np.int32(end))
    starts = np.zeros(1, np.int32)
    while starts[-1] < end:
        starts, following = np.r_[starts, following[starts]], following[following]
    return starts[starts < end]


def _damaged() -> InputError:
    return InputError("Its RVL data is damaged. Check its publisher.")
