"""An hour of laps round one room, through the three nodes as fast as they take it."""

import os
from itertools import cycle
from pathlib import Path

import numpy as np
from nav_msgs.msg import OccupancyGrid, Odometry
from nav_msgs.msg import Path as PathMessage

from benchmarks.light import cpu_seconds
from benchmarks.live import Player, nodes
from benchmarks.recordings import Recordings
from benchmarks.table import Table

RATE = 10  # Hz
LAPS = 3  # that differ in their noise
AHEAD = 2  # frames on their way at once, which is as many as a node keeps


def measure(recordings: Recordings) -> Table:
    players = [Player(recordings.folder("room", seed, "qvga")) for seed in range(LAPS)]
    images = cycle([image for each in players for image in each.images[:: 30 // RATE]])
    player, minutes = players[0], []
    with nodes(player) as graph:
        heard = graph.listen("odom", Odometry)
        for kind, topic in (PathMessage, "path"), (OccupancyGrid, "map"):
            graph.node.create_subscription(kind, topic, lambda _: None, 1, raw=True)
        graph.spin(2)
        for minute in range(60):
            start, count = cpu_seconds(graph), 60 * RATE
            for i in range(count):
                player.send(next(images), 1e9 + 60 * minute + i / RATE)
                graph.wait(lambda least=i + 2 - AHEAD: len(heard) >= least)
            graph.wait(lambda least=count: len(heard) >= least)
            heard.clear()
            pages = (Path(f"/proc/{p.pid}/statm").read_text().split()[1] for p in graph.processes)
            megabytes = sum(map(int, pages)) * os.sysconf("SC_PAGE_SIZE") / 1e6
            minutes.append([*(1000 * (cpu_seconds(graph) - start) / count), megabytes])

    table = Table("an hour in one room", "minutes 4 to 6", "minutes 58 to 60", "ratio")
    (*early, small), (*late, large) = np.mean([minutes[3:6], minutes[-3:]], axis=1)
    # feature_node does the same work throughout, so it shows how the machine's speed has wandered.
    ratio = sum(late) / late[0] / (sum(early) / early[0])
    cells = (" + ".join(f"{ms:.1f}" for ms in each) for each in (early, late))
    table.row("CPU a frame, ms", *cells, table.at_most(ratio, 1.2))
    table.row("memory, MB", f"{small:.0f}", f"{large:.0f}", table.at_most(large / small, 1.5))
    return table
