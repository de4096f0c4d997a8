"""Loop detection: when to search for the newest keyframes, and among which older ones."""

from dataclasses import replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.graph.factors import is_measured
from ssl_slam.core.graph.loop_closure import WITNESSES, Match
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.places.keyframe import MIN_OVERLAP, PosedKeyframe, room_scale, shrunk
from ssl_slam.core.places.place import Place, PosePrior
from ssl_slam.core.places.submap import QuerySubmap
from ssl_slam.core.se3 import Pose

QUERY_SIZE = 12  # the newest keyframes: they are optimised together, and searched for together


class Backoff:
    """Lets an attempt through after 0, 1, 2, … keyframes, up to a longest wait."""

    def __init__(self, longest: int) -> None:
        self._longest, self._wait, self.attempts = longest, 0, 0

    def hasten(self, longest: int) -> None:
        """Shorten the present wait to so many keyframes."""
        self._wait = min(self._wait, longest)

    def is_due(self) -> bool:
        """Count one keyframe, and say whether to make an attempt at it."""
        self._wait -= 1
        if is_due := self._wait < 0:
            self._wait, self.attempts = min(self.attempts, self._longest), self.attempts + 1
        return is_due


class LoopDetector:
    """Searches other maps, then the newest keyframe's own. Make a new one when the maps change."""

    def __init__(self, closes_loops: bool, is_live: bool) -> None:
        self._closes_loops, self._is_live = closes_loops, is_live
        # Live, failed searches back off until their queries abut. Saved maps may share little, so
        # there a search follows as soon as the last could have been verified.
        self._longest_wait = QUERY_SIZE - 2 if is_live else WITNESSES
        self._loops, self._merges = Backoff(self._longest_wait), Backoff(self._longest_wait)
        self._places: dict[tuple[int, int], Place] = {}  # by each other map's number, and a scale
        # By that number: places that fit alike, each as the correction that leads there.
        self.rivals: dict[int, list[Pose]] = {}

    def detect(self, graph: PoseGraph, radii: np.ndarray) -> Match | None:
        """Search if that is due. `radii` are the graph's search radii."""
        if not len(graph.keyframes[-1].features.planes):
            return None
        match = self._in_another_map(graph, radii)
        return match or (self._in_own_map(graph, radii) if self._closes_loops else None)

    def _in_another_map(self, graph: PoseGraph, radii: np.ndarray) -> Match | None:
        others = np.unique(graph.maps[graph.maps != graph.maps[-1]]).tolist()
        if graph.is_assuming:  # An earlier map that is still unplaced would move this to its frame.
            others = [each for each in others if not 0 < each < graph.maps[graph.assumed]]
        if not others or not self._merges.is_due():
            return None
        # The other maps take turns, the one with the least radius first.
        others.sort(key=lambda number: radii[graph.maps == number].min())
        number = others[(self._merges.attempts - 1) % len(others)]
        candidates = np.flatnonzero(graph.maps == number)
        views = newest_keyframes(graph, radii)
        if (key := (number, room_scale(views))) not in self._places:
            self._places[key] = _place(graph, candidates, views)
        # Just after tracking broke, the prior may be wholly wrong, as where a recording was cut.
        is_young = int(np.count_nonzero(graph.sessions == graph.sessions[-1])) <= QUERY_SIZE
        # The user may be wrong too, but a few views may show just what has been moved since.
        is_hint = not number and _is_hinted(graph)
        is_binding = not self._is_live or (is_young if is_hint else not is_young)
        prior = PosePrior(graph.poses[-1], radii[candidates].min(), is_binding, is_hint)
        found = _search(views, self._places[key], prior, self.rivals.pop(number, []))
        if len(found) > 1:
            self.rivals[number] = found
            self._merges.hasten(WITNESSES)
        return _match(graph, candidates, found)

    def _in_own_map(self, graph: PoseGraph, radii: np.ndarray) -> Match | None:
        """Among the keyframes that are too uncertain to register to, and may show the same."""
        far = np.flatnonzero((graph.maps == graph.maps[-1]) & (radii >= graph.basin))
        distances = np.linalg.norm(graph.poses[far, :3, 3] - graph.poses[-1, :3, 3], axis=1)
        far = far[distances < radii[far] + graph.cones["length"][far] + graph.cones["length"][-1]]
        overlaps = graph[-1].overlaps(graph.poses[far], graph.cones[far], radii[far])
        # Two views that face each other share only the half that lies between them.
        axes = np.einsum("kij,kj->ki", graph.poses[far, :3, :3], graph.cones["axis"][far])
        overlaps *= np.where(axes @ graph.poses[-1, :3, :3] @ graph.cones["axis"][-1] < 0, 2, 1)
        count = min(np.count_nonzero(overlaps > 2 * MIN_OVERLAP), 5 * QUERY_SIZE)
        if not count:  # In new ground the wait starts afresh, so the next revisit is tried at once.
            self._loops = Backoff(self._longest_wait)
        if not count or not self._loops.is_due():
            return None
        candidates = far[np.argsort(-overlaps)[:count]]
        prior = PosePrior(graph.poses[-1], radii[candidates].max())
        views = newest_keyframes(graph, radii)
        place = _place(graph, candidates, views)
        return _match(graph, candidates, _search(views, place, prior, []))


def _is_hinted(graph: PoseGraph) -> bool:
    """Whether the user has placed the newest keyframe's map: a prior leads to the saved one."""
    priors = graph.factors[~is_measured(graph.factors)]
    hints = priors[priors["older"] < graph.fixed]
    return graph.maps[-1] in graph.maps[hints["newer"]]


def _place(graph: PoseGraph, candidates: np.ndarray, views: list[PosedKeyframe]) -> Place:
    """Some keyframes, at the size at which the views are searched for."""
    return Place(shrunk([graph[i] for i in candidates.tolist()], room_scale(views)))


def _search(
    views: list[PosedKeyframe], place: Place, prior: PosePrior, kept: list[Pose]
) -> list[Pose]:
    """The corrections, each a `T_new_old`, that may take the newest keyframes into a place."""
    scale, T_old_newest = room_scale(views), views[0].T_map_sensor
    prior = replace(
        prior, T_map_sensor=se3.scaled(T_old_newest, 1 / scale), radius=prior.radius / scale
    )
    rivals = [se3.scaled(each @ T_old_newest, 1 / scale) for each in kept]
    found = place.find(QuerySubmap(shrunk(views, scale)), prior, rivals)
    return [se3.scaled(each, scale) @ se3.inverse(T_old_newest) for each in found]


def newest_keyframes(graph: PoseGraph, radii: np.ndarray) -> list[PosedKeyframe]:
    """From the newest one back, as far as their poses are certain."""
    certain = np.flatnonzero((graph.maps == graph.maps[-1]) & (radii < graph.basin))
    return [graph[i] for i in certain[::-1][:QUERY_SIZE]]


def _match(graph: PoseGraph, candidates: np.ndarray, found: list[Pose]) -> Match | None:
    return Match(len(graph) - 1, candidates, found[0]) if len(found) == 1 else None
