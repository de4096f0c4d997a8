import json
from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from ssl_slam.core.errors import InputError
from ssl_slam.sim.record import write_bag, write_folder
from ssl_slam.sim.simulation import Simulation


@pytest.fixture(scope="module")
def simulation():
    return Simulation("room", "qvga", seconds=0.1)


def test_a_folder_holds_the_frames_the_camera_and_the_truth(simulation, tmp_path):
    write_folder(simulation, tmp_path)

    stamps, names = np.genfromtxt(tmp_path / "depth.txt", str).T
    camera = json.loads((tmp_path / "camera.json").read_text())
    assert_allclose(stamps.astype(float), simulation.truth[:, 0], rtol=0, atol=1e-6)
    assert_allclose(np.loadtxt(tmp_path / "groundtruth.txt"), simulation.truth, rtol=0, atol=1e-6)
    assert_array_equal(Image.open(tmp_path / names[2]), simulation[2].depth)
    assert (camera["fx"], camera["depth_units_per_metre"]) == (simulation.camera.fx, 4000)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_holds_what_realsense_ros_would_publish(simulation, tmp_path, storage):
    write_bag(simulation, tmp_path / "new/bag", storage)

    topics = defaultdict(list)
    with AnyReader([tmp_path / "new/bag"]) as bag:
        for connection, _, data in bag.messages():
            topics[connection.topic].append(bag.deserialize(data, connection.msgtype))
        (qos,) = bag.topics["/tf_static"].connections[0].ext.offered_qos_profiles
    image, truth = topics["/camera/depth/image_rect_raw"][2], topics["/ground_truth"][2]
    (mounting,) = topics["/tf_static"][0].transforms
    q = mounting.transform.rotation

    assert_allclose(image.data.view("<u2").reshape(240, 320), simulation[2].depth / 4, atol=0.5)
    assert (image.encoding, image.header.stamp.nanosec) == ("16UC1", 66_667_000)
    assert topics["/camera/depth/camera_info"][2].k[4] == simulation.camera.fy
    assert (truth.pose.position.x, truth.pose.orientation.w) == tuple(simulation.truth[2, [1, 7]])
    assert mounting.header.frame_id == "camera_link"
    assert mounting.child_frame_id == image.header.frame_id
    assert_allclose(Rotation.from_quat([q.x, q.y, q.z, q.w]).apply([0, 0, 1]), [1, 0, 0], atol=1e-9)
    assert qos.durability.name == "TRANSIENT_LOCAL"


@pytest.mark.parametrize("write", [write_folder, write_bag])
@pytest.mark.parametrize("target", [".", "notes", "notes/below"])
def test_nothing_is_overwritten(simulation, tmp_path, write, target):
    (tmp_path / "notes").write_text("mine")

    with pytest.raises(InputError, match="Give"):
        write(simulation, tmp_path / target)

    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("write", [write_folder, write_bag])
def test_an_interrupted_recording_leaves_nothing(simulation, tmp_path, write):
    def interrupted(frames):
        yield frames[0]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write(simulation, tmp_path / "out", progress=interrupted)

    assert not list(tmp_path.iterdir())
