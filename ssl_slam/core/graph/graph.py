"""The keyframe graph at work: each view is tied in, searched for, and kept if it is new."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.graph.edges import NO_EDGES, is_firm, is_measured
from ssl_slam.core.graph.links import LINKS, NEAR, Linker
from ssl_slam.core.graph.matches import MOST_CONFLICT, Closure, Match
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.search import LONGEST_PAUSE, Search
from ssl_slam.core.mapping.skeleton import Layout, Loop, Skeleton
from ssl_slam.core.params import Params, param
from ssl_slam.core.places.keyframe import Keyframe, Placed
from ssl_slam.core.se3 import Pose

WINDOW = 8  # keyframes that are refined together with each new one


@dataclass(frozen=True)
class GraphParams(Params):
    """The graph of keyframes."""

    close_loops: bool = param(True, "", None, "correct drift where a place is met again")


@dataclass(frozen=True)
class Hold:
    """Where a view is: at a keyframe, which is the view itself if that was kept."""

    keyframe: int
    T_keyframe_view: Pose
    is_firm: bool = True  # If not, the view added nothing to the step that led to it.


class KeyframeGraph:
    """Recovery, localizing and closing a loop are all one thing here: a match."""

    def __init__(
        self, params: GraphParams, saved: Skeleton | None = None, pause: int = LONGEST_PAUSE
    ) -> None:
        self.keyframes = graph = PoseGraph(saved)
        self._linker, self._search = Linker(graph), Search(graph, params.close_loops, pause)
        self._match: Match | None = None
        self._closures: list[Closure] = []
        self._loops: tuple[Loop, ...] = ()
        self._revision = self._retractions = 0
        self.stretch = 0 if saved else -1
        self.sees_saved = False  # whether the last view was tied to the saved map

    @property
    def layout(self) -> Layout:
        """It stays as it is now."""
        graph = self.keyframes
        return Layout(graph.poses, graph.maps, self._loops, self._revision, self._retractions)

    @property
    def is_in_doubt(self) -> bool:
        """Whether a match waits for more views, to confirm it or to refute it."""
        return bool(self._match) or any(each.strikes for each in self._closures)

    @property
    def is_astray(self) -> bool:
        """Whether views keep contradicting a saved map that they had long agreed with."""
        return any(each.is_wrong for each in self._closures)

    def begin(self, features: Features, T_map_view: Pose, guess: np.ndarray = NO_EDGES) -> Hold:
        """The first view of a stretch is a map of its own, until a match ties it to another."""
        self.stretch += 1
        self._match, self._closures = None, []
        self._search.start_afresh()
        last = self._append(features, T_map_view, self.stretch, guess)
        self._recognise(self.keyframes.doubts())
        return Hold(last, np.eye(4))

    def add(self, features: Features, steps: np.ndarray) -> Hold:
        """Take the next view, with one edge or more that lead to it."""
        graph, start = self.keyframes, steps[0]["older"]
        T_map_view = graph.poses[start] @ steps[0]["T_older_newer"]
        last = self._append(features, T_map_view, graph.maps[start], steps)
        doubts = graph.doubts()
        near = np.flatnonzero((doubts[:last] < NEAR) & (graph.maps[:last] == graph.maps[last]))
        self._judge(near)
        if self._retract():
            return Hold(last, np.eye(4))
        is_tied = self._link(near, doubts)
        self._recognise(doubts)

        # A view from a known viewpoint is placed and let go, so the graph grows with space alone.
        twin = graph.twin(last, near[near >= graph.fixed])
        if twin is None or self._match or self._needs_every_view():
            graph.solve(since=last - WINDOW)
            return Hold(last, np.eye(4))
        graph.solve(since=last)
        hold = Hold(twin, se3.inverse(graph.poses[twin]) @ graph.poses[last], is_tied)
        graph.pop()
        return hold

    def turn(self, T_new_old: Pose) -> None:
        """Move every map but a saved one, as when it is levelled."""
        graph = self.keyframes
        graph.move((graph.maps > 0) | (not graph.fixed), T_new_old)
        self._revise()

    def settle(self) -> Layout:
        """Solve the whole graph, and give it with each map's skeleton."""
        graph = self.keyframes
        graph.solve()
        self._revise()
        numbers = np.unique(graph.maps).tolist()
        return replace(self.layout, skeletons={each: graph.skeleton(each) for each in numbers})

    def _append(self, features: Features, T_map_view: Pose, in_map: int, edges: np.ndarray) -> int:
        features = Features(features.stamp, features.edges, features.planes)  # Marks hold an image.
        graph, keyframe = self.keyframes, Keyframe(self._linker.noise.added_to(features))
        edges = edges.copy()
        edges["newer"] = len(graph)
        graph.append(keyframe, T_map_view, self.stretch, in_map)
        graph.connect(edges)
        return len(graph) - 1

    def _link(self, near: np.ndarray, doubts: np.ndarray) -> bool:
        """Tie the last view to its neighbours, and say whether that alone fixes its pose."""
        graph, view = self.keyframes, self.keyframes[-1]
        saved = self._linker.partners(view, near[near < graph.fixed])
        own = self._linker.partners(view, near[near >= graph.fixed], 1 if len(saved) else LINKS)
        partners = np.append(saved, own)
        edges = self._linker.link(view, partners, doubts[partners])
        graph.connect(edges)
        self.sees_saved = bool((edges["older"] < graph.fixed).any())
        return is_firm(edges)

    def _recognise(self, doubts: np.ndarray) -> None:
        """Search, or gather support for what a search has found."""
        match = self._match = self._match or self._search.step(doubts)
        if not match:
            return
        graph = self.keyframes
        view = Placed(graph.keyframes[-1], match.T_theirs_ours @ graph.poses[-1])
        partners = self._linker.partners(view, match.theirs)
        edges = self._linker.link(view, partners, np.full(len(partners), NEAR))
        conflict = view.conflict([graph[i] for i in partners])
        if conflict > MOST_CONFLICT or match.has_lapsed(len(graph) - 1):
            self._match = None
            return
        match.edges = np.append(match.edges, edges)
        match.views += bool(len(edges))
        if match.is_firm:
            self._close(match)

    def _close(self, match: Match) -> None:
        graph, last = self.keyframes, len(self.keyframes) - 1
        older, newer = (int(match.edges[0][end]) for end in ("older", "newer"))
        ours, theirs, T = graph.maps[last], graph.maps[older], match.T_theirs_ours
        correction = math.dist((T @ graph.poses[newer])[:3, 3], graph.poses[newer, :3, 3])
        stamps = graph.keyframes[older].features.stamp, graph.keyframes[newer].features.stamp
        loop = Loop(older, newer, stamps, correction, bool(ours != theirs))
        if loop.is_merge:  # The earlier map stays where it is.
            graph.move(graph.maps == max(ours, theirs), T if ours > theirs else se3.inverse(T))
            match.theirs = np.flatnonzero(graph.maps == theirs)
        graph.connect(match.edges)
        graph.find_maps()
        graph.solve(since=match.edges["older"].min())
        if not (loop.is_merge and older < graph.fixed):  # That is localizing.
            self._loops += (loop,)
        self._closures.append(Closure(match, loop))
        self.sees_saved |= older < graph.fixed
        self._revise()

    def _judge(self, near: np.ndarray) -> None:
        """Hold the last view against the other side of each closure."""
        graph = self.keyframes
        self._closures = [
            each for each in self._closures if each.is_on_probation or each.loop.older < graph.fixed
        ]
        for closure in self._closures:
            partners = self._linker.partners(graph[-1], np.intersect1d(near, closure.match.theirs))
            closure.judge(graph[-1], [graph[i] for i in partners], closure.loop.older < graph.fixed)

    def _retract(self) -> bool:
        """Take out a closure that has proved wrong, with all that came of it."""
        wrong = next((c for c in self._closures if c.is_wrong and c.is_on_probation), None)
        if not wrong:
            return False
        graph, match = self.keyframes, wrong.match
        edges = graph.edges
        across = (edges["newer"] >= match.since) & np.isin(edges["older"], match.theirs)
        graph.edges = edges[~(across & is_measured(edges))]
        graph.find_maps()
        graph.solve()
        self._closures = [each for each in self._closures if each is not wrong]
        self._loops = tuple(each for each in self._loops if each is not wrong.loop)
        self._retractions += 1
        self._revise()
        return True

    def _needs_every_view(self) -> bool:
        """A view that is let go hangs on another keyframe, which a retraction could carry off."""
        return any(each.is_on_probation for each in self._closures)

    def _revise(self) -> None:
        self._match, self._revision = None, self._revision + 1
        self._search.start_afresh()
