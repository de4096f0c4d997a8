"""A place that seems to have been met before, from its finding until it is beyond doubt."""

from dataclasses import dataclass, field

import numpy as np

from ssl_slam.core.graph.edges import NO_EDGES, is_firm
from ssl_slam.core.mapping.skeleton import Loop
from ssl_slam.core.se3 import Pose

RUN = 3  # views that must bear a match out before it counts
PROBATION = 40  # views after that, in which it can be taken out again
MOST_CONFLICT, MOST_STRIKES = 0.25, 3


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

    def judge(self, conflict: float) -> None:
        """Take the share of a view that contradicts the other side."""
        self.views += 1
        self.strikes = self.strikes + 1 if conflict > MOST_CONFLICT else 0

    @property
    def is_wrong(self) -> bool:
        """Whether a run of views has contradicted it."""
        return self.strikes >= MOST_STRIKES

    @property
    def is_on_probation(self) -> bool:
        """Whether it could still be taken out."""
        return self.views < PROBATION
