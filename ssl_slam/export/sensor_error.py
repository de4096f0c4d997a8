"""What a calibration says of the sensor, in % and ms, over the view that it had."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ssl_slam.core.estimate import WheelScale
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.scan import optical_axes
from ssl_slam.core.sensor.calibration import Calibration, Viewing

MOST_KEYFRAMES = 64  # that stand for all
EXTREMES = 0.1, 99.9  # percentiles, so that a stray point sets no limit
AT_REST = Viewing(np.eye(3), np.zeros(6))


@dataclass(frozen=True, eq=False)
class SensorError:
    """The error that a calibration corrects. It is positive where the sensor reads too long."""

    calibration: Calibration
    points: np.ndarray  # (n, 3), a sample of what was seen, in optical axes
    calibrates: bool = True  # False if learning was turned off
    wheels: WheelScale | None = None

    @classmethod
    def of(
        cls, graph: PoseGraph, calibrates: bool, wheels: WheelScale | None = None
    ) -> "SensorError":
        """Over the run's own keyframes, as far as they see within 70° of the axis."""
        own = graph.keyframes[graph.fixed :] or graph.keyframes
        planes = [each.features.planes for each in own[:: len(own) // MOST_KEYFRAMES + 1]]
        # A rig learns no calibration. Any that it has is of its first sensor, at the origin.
        calibrates &= not own or own[-1].features.origins is None
        calibrates &= not own or not own[0].features.is_sparse
        seen = [
            p.points if p.origins is None else p.points[np.abs(p.origins).max(axis=1) < 1e-6]
            for p in planes
        ]
        points = np.concatenate([np.zeros((0, 3)), *(each @ optical_axes(each) for each in seen)])
        is_ahead = 3 * points[:, 2] > np.linalg.norm(points, axis=1)
        return cls(graph.calibration, points[is_ahead], calibrates, wheels)

    @property
    def state(self) -> str:
        """`given` is a calibration that was used as it came."""
        if self.calibrates:
            return "found" if self.calibration else "nothing found"
        return "given" if self.calibration else "off"

    @property
    def has_figures(self) -> bool:
        """Whether there is an error, and a view to state it over."""
        return bool(self.calibration) and len(self.points) > 1

    @cached_property
    def view(self) -> np.ndarray:
        """The least X/Z and Y/Z that were seen, and in a second row the greatest."""
        return np.percentile(self.points[:, :2] / self.points[:, 2:], EXTREMES, axis=0)

    def depth_percent(self, points: np.ndarray) -> np.ndarray:
        """Measured depth over true depth, less one, at (n, 3) points in optical axes."""
        depths = points[:, 2]
        return 100 * (depths / (depths + self.calibration.shifts(points, AT_REST)[:, 2]) - 1)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The entry of `summary.json`."""
        depth = ranges = focal = readout = wheels = None
        if self.has_figures:
            depth = _rounded(np.percentile(self.depth_percent(self.points), EXTREMES))
            ranges = _rounded(np.percentile(np.linalg.norm(self.points, axis=1), EXTREMES))
            focal = _rounded(self._focal_percent())
            readout = _rounded(1000 * self.calibration["shutter"] * np.ptp(self.view[:, 1]), 1)
        if self.wheels:
            error, sigma = _rounded(100 * np.array(self.wheels))
            wheels = {"error_percent": error, "sigma_percent": sigma}
        return {
            "state": self.state,
            "depth_error_percent": depth,
            "range_m": ranges,
            "focal_error_percent": focal,
            "readout_ms": readout,
            "wheel_scale": wheels,
        }

    @property
    def phrases(self) -> list[str]:
        """The same in a few words each. The first is of depth, or says why there is none."""
        summary, words = (
            self.summary,
            {"off": "calibration is off", "nothing found": "no error found"},
        )
        phrases = [words.get(self.state, "corrected")]
        if self.has_figures:
            phrases = [
                "depth {:+.1f}% to {:+.1f}% over {:.1f} to {:.1f} m".format(
                    *_rounded(summary["depth_error_percent"] + summary["range_m"], 1)
                ),
                "fx {:+.1f}%, fy {:+.1f}%".format(*_rounded(summary["focal_error_percent"], 1)),
                f"readout {round(summary['readout_ms'])} ms",
            ]
        if wheels := summary["wheel_scale"]:
            phrases.append("wheels {error_percent:+.1f}% ± {sigma_percent:.1f}%".format(**wheels))
        return phrases

    def _focal_percent(self) -> np.ndarray:
        """Stated over true focal length, less one: the slope of true on measured X/Z, and Y/Z."""
        true = self.points + self.calibration.shifts(self.points, AT_REST)
        before, after = (each[:, :2] / each[:, 2:] for each in (self.points, true))
        centred = before - before.mean(axis=0)
        return 100 * (centred * (after - before)).sum(axis=0) / ((centred**2).sum(axis=0) + 1e-12)


def _rounded(values: Any, decimals: int = 2) -> Any:
    """As plain floats, with no negative zero."""
    return (np.round(values, decimals) + 0.0).tolist()
