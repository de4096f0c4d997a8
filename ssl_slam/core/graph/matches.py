"""A place that seems to have been met before, from its finding until it is beyond doubt."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ssl_slam.core.graph.edges import NO_EDGES, is_firm
from ssl_slam.core.mapping.skeleton import Loop
from ssl_slam.core.places.keyframe import Placed
from ssl_slam.core.places.place import Place, Run
from ssl_slam.core.se3 import Pose

RUN = 3  # views that must bear a match out before it counts
PROBATION = 40  # views after that, in which it can be taken out again
MOST_CONFLICT, MOST_STRIKES = 0.25, 3
EXCUSED = 0.09  # of a view's conflict with a saved map, for each of its surfaces that stayed


@dataclass
class Match:
    """What a search found. It moves nothing until a run of views supports it."""

    theirs: np.ndarray  # the keyframes on the other side
    T_theirs_ours: Pose  # the correction that it asks for
    since: int  # the keyframe that was found
    edges: np.ndarray = field(default_factory=NO_EDGES.copy)
    views: int = 0  # that have supported it

    @property
    def is_firm(self) -> bool:
        """Whether its run is long enough, and fixes all six directions."""
        return self.views >= RUN and is_firm(self.edges)

    def has_lapsed(self, keyframe: int) -> bool:
        """Whether too many of the views up to this one have added nothing to it."""
        return keyframe > self.since + min(self.views, RUN) + 1


@dataclass
class Closure:
    """A match that counts. A look-alike gives itself away where the two places begin to differ."""

    match: Match
    loop: Loop
    views: int = 0
    strikes: int = 0

    def judge(self, view: Placed, theirs: Sequence[Placed], is_saved: bool) -> None:
        """Hold a view against the other side. A saved map's furniture may have moved since."""
        conflict = view.conflict(theirs)
        is_against = conflict > MOST_CONFLICT
        if is_against and is_saved:
            is_against = conflict > EXCUSED * Place(theirs).surfaces(Run([view]), view.T_map_sensor)
        self.views += 1
        self.strikes = self.strikes + 1 if is_against else 0

    @property
    def is_wrong(self) -> bool:
        """Whether a run of views has contradicted it."""
        return self.strikes >= MOST_STRIKES

    @property
    def is_on_probation(self) -> bool:
        """Whether it could still be taken out."""
        return self.views < PROBATION
