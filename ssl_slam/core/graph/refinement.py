"""Refining a whole graph: its calibration, and then its poses. The cost is linear in its size."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ssl_slam.core import se3
from ssl_slam.core.graph.covisibility import NEIGHBOURS
from ssl_slam.core.graph.factors import FACTOR, is_measured
from ssl_slam.core.graph.overlap import Overlap
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.self_calibration import Evidence, Pair
from ssl_slam.core.graph.solver import INLIER_CHI2, linearised
from ssl_slam.core.graph.world import with_world
from ssl_slam.core.registration.observability import LEVER, isotropic
from ssl_slam.core.sensor.calibration import Calibration

DENSE = 64  # keyframes that suffice to calibrate by. A run's first so many are twice as dense.


def calibrated(graph: PoseGraph, start: Calibration) -> PoseGraph:
    """With the calibration estimated anew, from `start` on. A new revision if that has changed."""
    overlaps = Overlaps(graph)
    new = _recalibrated(graph, overlaps, start)
    return new if new.calibration == graph.calibration else with_world(new).revised()


def refined(graph: PoseGraph, start: Calibration | None) -> PoseGraph:
    """The next revision, after a bundle adjustment. With no `start`, the calibration stays.

    Every pair that shows all six directions is aligned again, and counts for as much as its
    residuals say. The graph does not keep those factors, so refining twice counts nothing twice.
    They are not used at all if most contradict one another by more than they claim to err, as when
    the sensor's error depends on the scene.
    """
    overlaps = Overlaps(graph)
    new = graph if start is None else _recalibrated(graph, overlaps, start)
    aligned = []
    for pair in overlaps.pairs:
        # Two sparse scans, which have no edges, fit worse than each did odometry's local map.
        is_dense = any(len(graph.keyframes[i].features.edges) for i in pair)
        if is_dense and (overlap := overlaps[pair]) and len(overlap.observable) == 6:
            change = (new.calibration.terms - graph.calibration.terms) * (pair[0] >= graph.fixed)
            T_older_newer, information = overlap.alignment(change)
            # A keyframe's features are used again with each of its neighbours.
            aligned.append((*pair, T_older_newer, information / NEIGHBOURS, 0, 0))
    factors, new = np.array(aligned, FACTOR), with_world(new)
    poses = new.with_factors(factors).revised().poses
    errors = linearised(poses, factors)[0]
    chi2 = np.einsum("ni,nij,nj->n", errors, factors["information"], errors)
    if not len(chi2) or np.median(chi2) > chdtri(6, 0.5):
        return new.revised()
    # Two views may have paired one rim of a door's frame with the other, 10 cm away. Huber's
    # kernel lets such a factor pull, so the graph is solved again with Geman-McClure's weights.
    width2 = 8 * INLIER_CHI2
    factors["information"] *= np.square(width2 / (width2 + chi2))[:, None, None]
    return replace(replace(new, poses=poses).with_factors(factors).revised(), factors=new.factors)


class Overlaps:
    """The `Overlap` of each pair of keyframes that a factor joins. Only so many are remembered."""

    def __init__(self, graph: PoseGraph) -> None:
        factors, self._graph = graph.factors, graph
        factors = factors[is_measured(factors) & (factors["newer"] >= graph.fixed)]
        ends = zip(factors["older"].tolist(), factors["newer"].tolist(), strict=True)
        self.pairs = dict(zip(ends, factors["T_older_newer"], strict=True))
        self._known: dict[Pair, Overlap | None] = {}

    def __getitem__(self, pair: Pair) -> Overlap | None:
        if pair in self._known:
            return self._known[pair]
        older, newer = (self._graph.keyframes[i] for i in pair)
        overlap = Overlap.of(older, newer, self.pairs[pair])
        if len(self._known) < 2 * DENSE * NEIGHBOURS:
            self._known[pair] = overlap
        return overlap


def _recalibrated(graph: PoseGraph, overlaps: Overlaps, start: Calibration) -> PoseGraph:
    """With the best calibration in its keyframes and its factors, but not yet in its poses."""
    own = [pair for pair in overlaps.pairs if pair[0] >= graph.fixed]
    count = min(len(own), DENSE * NEIGHBOURS)
    some = [own[i] for i in np.linspace(0, len(own) - 1, count).astype(int)]
    sample = {pair: overlap for pair in some if (overlap := overlaps[pair])}
    if not (evidence := Evidence.of(graph.keyframes, sample, graph.calibration)):
        return graph
    old, (new, focal_error) = graph.calibration, evidence.estimate(start)
    graph = replace(graph, focal_error=focal_error)
    if new == old:
        return graph

    factors, change = graph.factors.copy(), new.terms - old.terms
    shifts = {pair: o.response[:, :-1] @ change for pair in own if (o := overlaps[pair])}
    ends = zip(factors["older"].tolist(), factors["newer"].tolist(), strict=True)
    _correct(factors, np.array([shifts.get(pair, np.zeros(6)) for pair in ends]))
    fixed, others = graph.keyframes[: graph.fixed], graph.keyframes[graph.fixed :]
    keyframes = (*fixed, *(each.recalibrated(new, old) for each in others))
    return replace(graph, keyframes=keyframes, factors=factors, calibration=new)


def _correct(factors: np.ndarray, shifts: np.ndarray) -> None:
    """T ← T exp(shift^): a first-order update, as for an IMU's bias (Forster et al., 2017).

    Odometry saw more than a factor's two keyframes, so its own shift is known only to within half.
    """
    factors["T_older_newer"] = factors["T_older_newer"] @ np.array(list(map(se3.exp, shifts)))
    variances = np.square(shifts * LEVER / 2).sum(axis=1)[:, None, None]
    information = factors["information"]
    widening = np.eye(6) + variances * information @ isotropic(1.0)
    factors["information"] = np.linalg.solve(widening, information)
