"""Marks for tests that need a library which not every machine can load."""

import ctypes.util
import importlib.util

import pytest

needs_librealsense = pytest.mark.skipif(
    not (importlib.util.find_spec("pyrealsense2") and ctypes.util.find_library("usb-1.0")),
    reason="needs pyrealsense2 (Python 3.10 or 3.11) and the system's libusb-1.0-0",
)
