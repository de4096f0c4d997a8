"""Where we stand beside the peers on one recording, and the table's cells that say so."""

from dataclasses import dataclass
from pathlib import Path

from benchmarks.ladder import Score, best
from benchmarks.search import Search
from benchmarks.trackers import OURS, Setting

DIVERGED_CM = 500  # A run that is so far off has tracked nothing, however quickly.


@dataclass(frozen=True)
class Curve:
    """A peer's runs, but for those that diverged."""

    scores: dict[Setting, Score]  # from fine to coarse
    ladder: list[Setting]
    searched: bool  # whether the best has no neighbour on the ladder that is still to try

    @property
    def verdict(self) -> str:
        """The least error, with a remark unless it has a worse setting on each side."""
        if not (setting := best(self.scores)):
            return "lost" if self.searched else "not run"
        cell = f"{self.scores[setting].ate_cm:.2f} at {setting.label}"
        if not self.searched:
            return f"{cell} (search unfinished)"
        ends = {self.ladder[0]: " (the finest)", self.ladder[-1]: " (the coarsest)"}
        return cell + ends.get(setting, "")


@dataclass(frozen=True)
class Standing:
    """Our odometry's score, and the curves of the peers that can read the recording."""

    ours: Score
    reference_ms: float  # a frame, while we ran
    curves: dict[str, Curve]

    @classmethod
    def of(cls, folder: Path, cache: Path) -> "Standing":
        """We are measured now. The peers' runs are those that the search has kept."""
        search = Search(folder, cache)
        curves = {}
        for peer in search.peers:
            scores = {
                s: each for s, each in search.scores(peer).items() if each.ate_cm < DIVERGED_CM
            }
            curves[peer] = Curve(scores, search.ladder(peer), not search.untried(peer))
        return cls(*search.measure(OURS), curves)

    def ms(self, score: Score) -> float:
        """CPU a frame, had the machine been as it was while we ran."""
        return score.cpu * self.reference_ms

    def losses(self, peer: str) -> tuple[Setting | None, Setting | None]:
        """The peer's best setting among those more accurate than we are, and among the faster."""
        scores = self.curves[peer].scores.items()
        return (
            best({setting: score for setting, score in scores if score.ate_cm < self.ours.ate_cm}),
            best({setting: score for setting, score in scores if score.cpu < self.ours.cpu}),
        )

    def cell(self, score: Score) -> str:
        return f"{score.ate_cm:.2f} cm, {self.ms(score):.1f} ms"
