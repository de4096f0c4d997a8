"""How often a second that is marked good is far off, over runs that are drawn at random."""

import logging
from collections.abc import Iterable

from benchmarks.recordings import Recordings
from benchmarks.seconds import Second, judged, tracked
from benchmarks.table import Table
from benchmarks.trials import FAULTY, SOUND, Trial, draw

MOST_WRONG, LEAST_GOOD = 0.5, 90  # per cent


def measure(recordings: Recordings) -> Table:
    table = Table("runs", "seconds", "good, %", "good and far off", "% of the good")
    faulty, sound = _run(FAULTY, table), _run(SOUND, table)
    observable = {trial: seconds for trial, seconds in sound.items() if trial.is_observable}
    for label, runs in [
        ("with two faults", faulty),
        ("with no fault", sound),
        ("of those, in scenes that are not bare", observable),
    ]:
        seconds = [second for each in runs.values() for second in each]
        good, wrong = sum(s.is_good for s in seconds), sum(s.is_wrong for s in seconds)
        # With no fault, there is no excuse for dropping a scan.
        kept = good if runs is faulty else sum(s.is_good and s.is_whole for s in seconds)
        share, off = 100 * kept / len(seconds), 100 * wrong / max(good, 1)
        table.row(
            f"{len(runs)} {label}",
            len(seconds),
            table.at_least(share, LEAST_GOOD) if runs is observable else f"{share:.1f}",
            wrong,
            table.verdict(f"{off:.2f} (< {MOST_WRONG})", off < MOST_WRONG)
            if runs is faulty
            else f"{off:.2f}",
        )
    return table


def seconds_of(trial: Trial) -> list[Second]:
    """Render it, track it and judge it."""
    events, truth = trial.recorded()
    return judged(tracked(events), truth)


def _run(seeds: Iterable[int], table: Table) -> dict[Trial, list[Second]]:
    """Each run that has a wrong second is printed, so that it can be looked into."""
    runs = {}
    logging.disable(logging.WARNING)  # Most runs rightly warn of their faults.
    try:
        for trial in map(draw, seeds):
            runs[trial] = seconds_of(trial)
            if wrong := [each for each in runs[trial] if each.is_wrong]:
                table.check(
                    trial, *(f"{s.start} s: {s.metres:.2f} m, {s.degrees:.1f}°" for s in wrong)
                )
    finally:
        logging.disable(logging.NOTSET)
    return runs
