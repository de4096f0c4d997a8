"""Python scripts as processes that are forked from one which has already imported the libraries.

Importing them is most of what a node costs a test. A script still runs from its first line, in a
process of its own that is the caller's child, and ends as any interpreter does. Linux only.
"""

import atexit
import ctypes
import gc
import json
import os
import runpy
import signal
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

# Not rclpy: its tracing library starts threads, and a fork crashes at exit for want of them.
PRELOADED = [
    *("rcl_interfaces.msg", "rcl_interfaces.srv", "std_srvs.srv"),
    *(f"{each}_msgs.msg" for each in ("diagnostic", "nav", "sensor", "tf2", "visualization")),
    *("ssl_slam.pipeline", "ssl_slam.export.results", "ssl_slam.export.report", "ssl_slam.sources"),
]
PR_SET_CHILD_SUBREAPER = 36  # from linux/prctl.h


def fork(arguments, log_file, environment):
    """Start `python SCRIPT ARGUMENTS` with its output in a file, and give its process id."""
    server, prctl = _server(), ctypes.CDLL(None).prctl
    request = [list(map(str, arguments)), str(log_file), environment, str(Path.cwd())]
    # The script's parent ends at once, and the nearest subreaper adopts the orphan.
    prctl(PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1))
    try:
        print(json.dumps(request), file=server.stdin, flush=True)
        return int(server.stdout.readline())
    finally:
        prctl(PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(0))


@cache
def _server():
    # The messages and numpy read these as they are imported.
    environment = os.environ | {"ROS_PYTHON_CHECK_FIELDS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    server = subprocess.Popen([sys.executable, __file__], env=environment, **pipes)
    atexit.register(server.communicate)
    return server


def _serve():
    """Fork twice for each request. Only a script's own process returns, with its request."""
    for line in sys.stdin:
        reading, writing = os.pipe()
        if not (parent := os.fork()):
            if script := os.fork():
                os.write(writing, b"%d" % script)
                os._exit(0)
            os.close(reading)
            os.close(writing)
            return json.loads(line)
        os.close(writing)
        os.waitpid(parent, 0)
        with os.fdopen(reading) as pid:
            print(pid.read(), flush=True)
    sys.exit()


def _run(arguments, log_file, environment, folder):
    with Path(os.devnull).open() as nothing, Path(log_file).open("a") as log:
        for file, descriptor in [(nothing, 0), (log, 1), (log, 2)]:
            os.dup2(file.fileno(), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # even if the tests run under `nohup`
    sys.argv, sys.path[0] = arguments, str(Path(arguments[0]).parent)
    runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    for name in PRELOADED:
        import_module(name)
    assert len(list(Path("/proc/self/task").iterdir())) == 1, "a preloaded module has a thread"
    gc.freeze()  # or each script's first collection would copy every page
    _run(*_serve())
