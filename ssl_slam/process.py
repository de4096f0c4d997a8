"""Settings of the whole process that our own executables make, before numpy loads."""

import ctypes
import gc
import importlib
import os
import signal
import sys
from contextlib import suppress
from types import ModuleType

BAD_INPUT = 2  # the exit status after an `InputError`
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def tune_process() -> None:
    """Use one BLAS thread, and keep freed memory for the next frame."""
    # Our matrices are small, so more threads would only spin.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # glibc hands each large array back to the kernel, and the next frame faults it in again.
    with suppress(OSError, AttributeError, TypeError):  # any other C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)


def import_for_good(name: str) -> ModuleType:
    """A large module. What an import makes lasts, so the garbage collector need never search it."""
    if name not in sys.modules:
        gc.disable()
        try:
            importlib.import_module(name)
        finally:
            gc.freeze()
            gc.enable()
    return sys.modules[name]


def stop_signals() -> list[signal.Signals]:
    """Ctrl-C, `kill`, and a terminal that closes, unless `nohup` says to carry on."""
    hang_up = getattr(signal, "SIGHUP", None)
    heeds = hang_up and signal.getsignal(hang_up) is not signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([hang_up] if hang_up and heeds else [])]
