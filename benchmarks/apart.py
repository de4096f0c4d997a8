"""`mapping_node` across a virtual cable. `benchmarks.nodes` runs this in a network of its own."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyoctomap

from benchmarks.live import NODES, Graph, Player

# The far side gets its own shared memory too, or DDS might go round the cable.
FAR_SIDE = "mount -t tmpfs tmpfs /dev/shm && exec sleep 600"


def main(folder: Path) -> None:
    if len(subprocess.check_output(["ip", "-o", "link", "show", "up"]).strip()):
        sys.exit("This must run under `unshare --net`.")
    far = subprocess.Popen(["unshare", "--net", "--mount", "sh", "-c", FAR_SIDE])
    try:
        time.sleep(0.5)
        there = ["nsenter", f"--target={far.pid}", "--net", "--mount"]
        _ip([], f"link add near type veth peer name far netns {far.pid}")
        for side, name, address in [([], "near", "192.0.2.1"), (there, "far", "192.0.2.2")]:
            _ip(side, f"address add {address}/24 dev {name}")
            _ip(side, f"link set {name} up")
            _ip(side, "link set lo up")
        with tempfile.TemporaryDirectory() as home, Graph(home, "SUBNET", False) as graph:
            result = _measure(graph, Player(folder), there)
        print(json.dumps(result))
    finally:
        far.kill()


def _measure(graph: Graph, player: Player, there: list[str]) -> dict[str, float]:
    for name in NODES:
        graph.start(name)
    renamed = ["-r", "__node:=far", "-r", "save_map:=save_far_map"]
    graph.start("mapping_node", *renamed, prefix=there, publish_map_tf=False)
    player.connect(graph)
    player.play(slice(0, 200))
    graph.spin(1)
    local, remote = (Path(graph.call(name).message) for name in ("save_map", "save_far_map"))
    same = _agreement(local / "map.bt", remote / "map.bt")

    _ip([], "link set near down")
    cut = player.play(slice(200, 350))
    _ip([], "link set near up")
    restored = player.play(slice(350, 630))
    before = len(np.loadtxt(remote / "trajectory.tum"))
    graph.call("save_far_map")
    return {
        "same": same,
        "odom": min(cut.percent, restored.percent),
        "delay": 1000 * max(np.median(cut.delays), np.median(restored.delays)),
        "mapped": len(np.loadtxt(remote / "trajectory.tum")) - before,
    }


def _agreement(*files: Path) -> float:
    trees = [pyoctomap.OcTree(1.0) for _ in files]
    for tree, file in zip(trees, files, strict=True):
        tree.readBinary(str(file))
    bounds = trees[0].getMetricMin(), trees[0].getMetricMax()
    probes = np.random.default_rng(0).uniform(*bounds, (100_000, 3))
    first, second = (tree.getLabels(probes) for tree in trees)
    return 100 * (first == second)[(first >= 0) | (second >= 0)].mean()


def _ip(side: list[str], arguments: str) -> None:
    subprocess.run([*side, "ip", *arguments.split()], check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
