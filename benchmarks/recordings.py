"""The recordings, as folders. Simulated ones are rendered once and kept in benchmarks/cache."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import ssl_slam.sim
from ssl_slam.sim.record import write_folder
from ssl_slam.sim.simulation import Simulation

TUM = ["tum_fr1_xyz", "tum_fr1_rpy_start"]
LIDARS_CM = {"e1r_office": 3.7, "mid360_path": 5}
LIMITS_CM = {
    **{"tum_fr1_xyz": 1.38, "tum_fr1_rpy_start": 2.96, **LIDARS_CM},
    **{"hololens_kitchen": 12, "d435_desk": 2.3, "iphone_hall": 8},
}
REAL = list(LIMITS_CM)
IMPERFECT = "short_range", "miscalibrated"  # faults that give a loop something to correct
STARTS = 0, 7, 15  # frames: one run of a real recording proves little
CACHE = Path(__file__).parent / "cache"


class Recordings:
    """Finds a recording by name."""

    def __init__(self, data: Path) -> None:
        self.data = data
        self.real = [name for name in REAL if (data / name).is_dir()]
        self.tum = [name for name in self.real if name in TUM]
        if not self.real:
            print(f"No real recordings in {data}, so their rows are left out. See --data.")
        # A change to the simulator must not be measured on frames from before it.
        sources = sorted(Path(ssl_slam.sim.__file__).parent.glob("*.py"))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
        self._cache = CACHE / digest.hexdigest()[:8]

    def folder(
        self, name: str, seed: int = 0, resolution: str = "vga", faults: Sequence[str] = ()
    ) -> Path:
        """A real recording, or a simulated scene."""
        if name in REAL:
            return self.data / name
        folder = self._cache / "_".join([name, resolution, str(seed), *faults])
        if not folder.exists():
            self._cache.mkdir(parents=True, exist_ok=True)
            write_folder(Simulation(name, resolution, seed, faults=faults), folder)
        return folder
