import pytest


@pytest.fixture
def ros(tmp_path):
    """A private ROS graph, in which a test starts real nodes and talks to them."""
    pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")
    from ros_graph import Graph

    with Graph(tmp_path, forks=True) as graph:
        yield graph
