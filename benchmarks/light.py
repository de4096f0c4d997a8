"""What running as nodes costs beyond the maths, under load and idle."""

import os
from pathlib import Path

import numpy as np

from benchmarks.command import run
from benchmarks.live import Graph, Player, nodes
from benchmarks.recordings import Recordings
from benchmarks.table import Table

IDLE = 15  # seconds


def measure(recordings: Recordings) -> Table:
    table = Table("the three nodes", "figure", "measured")
    folder = recordings.folder(recordings.tum[0] if recordings.tum else "room")
    player, before = Player(folder), run(folder).summary["cpu_ms"]
    with nodes(player) as graph:
        start = cpu_seconds(graph)
        graph.spin(IDLE)
        idle = cpu_seconds(graph)
        heard = player.play()
        ms = 1000 * (cpu_seconds(graph) - idle) / len(heard.rows)
    after = run(folder).summary["cpu_ms"]  # The machine's speed wanders.
    cli = {stage: (before[stage] + after[stage]) / 2 for stage in before}
    beyond = (ms.sum() - sum(cli.values())) / (cli["features"] + cli["odometry"])
    table.row("at 30 Hz", "CPU a frame, ms", " + ".join(f"{each:.1f}" for each in ms))
    table.row("", "that of the CLI's four stages", " + ".join(f"{x:.1f}" for x in cli.values()))
    table.row("", "the excess, over features plus odometry", table.at_most(beyond, 1.5))
    table.row("with no data", "% of a core", table.at_most(100 * (idle - start).sum() / IDLE, 3, 1))
    return table


def cpu_seconds(graph: Graph) -> np.ndarray:
    """Of each node so far, with all its threads."""
    stats = (Path(f"/proc/{p.pid}/stat").read_text().rpartition(") ")[2] for p in graph.processes)
    return np.array([sum(map(int, each.split()[11:13])) for each in stats]) / os.sysconf(
        "SC_CLK_TCK"
    )
