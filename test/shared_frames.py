"""Each simulated depth image is rendered once in a test run, whichever worker first needs it."""

import hashlib
import os
from contextlib import suppress
from functools import wraps
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from ssl_slam.core.scan import DepthImage
from ssl_slam.sim.l515 import METRES_PER_UNIT
from ssl_slam.sim.simulation import OPTICAL_FRAME

_settings = WeakKeyDictionary()


def shared(render, folder):
    """`Simulation.image`, with its results kept in a folder."""

    @wraps(render)
    def image(simulation, shot, stamp):
        # The simulator's own tests must see it work, and the key covers only plain depth images.
        if (
            os.environ.get("PYTEST_CURRENT_TEST", "").startswith(("test/sim/", "sim/"))
            or simulation.has_infrared
            or simulation.color_camera
            or "rolling_shutter" in simulation.faults
        ):
            return render(simulation, shot, stamp)
        path, camera = Path(folder, _key(simulation, shot)), simulation.camera
        if path.exists():
            depth = np.fromfile(path, np.uint16).reshape(camera.height, camera.width)
            return DepthImage(stamp, depth, METRES_PER_UNIT, camera, OPTICAL_FRAME)
        made, draft = render(simulation, shot, stamp), path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):  # A full disk only costs time.
            draft.write_bytes(made.depth.tobytes())
            draft.replace(path)
        return made

    return image


def _key(simulation, shot):
    """A digest of all that the depth depends on. Tests stage many scenes under one name."""
    scene, t = simulation.scene, shot.seconds
    known, digest = _settings.get(simulation, (None, None))
    if known is not scene:
        looks = [(type(s), s.pose.tobytes(), s.size, s.colour, not s.motion) for s in scene.shapes]
        digest = hashlib.sha256(repr(looks).encode()).digest()
        _settings[simulation] = scene, digest
    faults = sorted(simulation.faults)
    # The length of a recording says when its blackout is, and is otherwise no matter.
    chance = simulation.chance if "blackout" in faults else None
    sensor = repr((simulation.true_camera, simulation.seed, faults, chance, shot)).encode()
    poses = np.array([scene.pose(t), *(each.pose_at(t) for each in scene.movers)])
    return hashlib.sha256(digest + sensor + poses.tobytes()).hexdigest()
