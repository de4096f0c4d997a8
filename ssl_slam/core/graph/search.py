"""When to look for the newest keyframe, and where: further back in its own map, and in others."""

import math

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.graph.links import LEAST_OVERLAP, NEAR
from ssl_slam.core.graph.matches import Match
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.places.place import Place, PosePrior, Run, needed

RUN_LENGTH = 12  # keyframes that are searched for together
MOST_CANDIDATES = 60
MOST_FOUND = 0.75  # of a run's surfaces, even at the right place
# Views from one search to the next. It grows as they keep failing, until runs just touch.
LONGEST_PAUSE = 10


class Pause:
    """A wait that grows."""

    def __init__(self, longest: int) -> None:
        self._longest, self._left, self.failures = longest, 0, 0

    def is_over(self) -> bool:
        """Count a view. If a search is due, it is taken to fail."""
        self._left -= 1
        if is_over := self._left < 0:
            self._left, self.failures = min(self.failures, self._longest), self.failures + 1
        return is_over


class Search:
    """Its cost is bounded by the pauses, and by what the doubts leave possible."""

    def __init__(self, graph: PoseGraph, closes_loops: bool, longest_pause: int) -> None:
        self._graph, self._closes_loops, self._pause = graph, closes_loops, longest_pause
        self.start_afresh()

    def start_afresh(self) -> None:
        """The maps have changed, or tracking has broken: look again at once."""
        self._loops, self._merges = Pause(self._pause), Pause(self._pause)
        self._places: dict[int, Place] = {}

    def step(self, doubts: np.ndarray) -> Match | None:
        """Look for the last keyframe, if that is due."""
        if not self._graph.cones["reach"][-1]:
            return None
        return self._in_another_map(doubts) or (self._loop(doubts) if self._closes_loops else None)

    def _in_another_map(self, doubts: np.ndarray) -> Match | None:
        maps = self._graph.maps
        others = np.unique(maps[maps != maps[-1]]).tolist()
        if not others or not self._merges.is_over():
            return None
        # They take turns, the surest first.
        others.sort(key=lambda number: doubts[maps == number].min())
        number = others[(self._merges.failures - 1) % len(others)]
        theirs = np.flatnonzero(maps == number)
        doubt = doubts[theirs].min()
        if (run := self._run(doubts, doubt)) is None:
            return None
        if number not in self._places:
            self._places[number] = Place([self._graph[i] for i in theirs.tolist()])
        # Right after a break the guess may be wrong altogether, as where a recording was cut.
        is_fresh = (
            np.count_nonzero(self._graph.stretches == self._graph.stretches[-1]) <= RUN_LENGTH
        )
        return self._find(
            self._places[number], theirs, run, doubt, bool(is_fresh) or math.isinf(doubt)
        )

    def _loop(self, doubts: np.ndarray) -> Match | None:
        """Only where the view could be, by all that the graph knows."""
        graph = self._graph
        far = np.flatnonzero((graph.maps == graph.maps[-1]) & (doubts >= NEAR))
        gaps = np.linalg.norm(graph.poses[far, :3, 3] - graph.poses[-1, :3, 3], axis=1)
        some = far[gaps < doubts[far] + graph.cones["reach"][far] + graph.cones["reach"][-1]]
        overlaps = graph[-1].overlaps(graph.poses[some], graph.cones[some], doubts[some])
        some = some[np.argsort(-overlaps)[: np.count_nonzero(overlaps > 2 * LEAST_OVERLAP)]]
        if not len(some):
            self._loops = Pause(self._pause)
        if not len(some) or not self._loops.is_over():
            return None
        some = some[:MOST_CANDIDATES]
        if (run := self._run(doubts, doubt := doubts[some].max())) is None:
            return None
        return self._find(Place([graph[i] for i in some]), some, run, doubt, False)

    def _run(self, doubts: np.ndarray, doubt: float) -> Run | None:
        """The last keyframe and its neighbours, unless they show too little to be found."""
        graph = self._graph
        is_near = (graph.maps == graph.maps[-1]) & (doubts < NEAR) & (graph.cones["reach"] > 0)
        run = Run([graph[i] for i in is_near.nonzero()[0][::-1][:RUN_LENGTH]])
        return run if MOST_FOUND * run.shares.sum() > needed(doubt) else None

    def _find(
        self, place: Place, theirs: np.ndarray, run: Run, doubt: float, anywhere: bool
    ) -> Match | None:
        T_map_last = self._graph.poses[-1]
        T = place.find(run, PosePrior(T_map_last, doubt), anywhere)
        if T is None:
            return None
        return Match(theirs, T @ se3.inverse(T_map_last), len(self._graph) - 1)
