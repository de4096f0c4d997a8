"""When a saved map is first published."""

from unittest.mock import Mock

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from ssl_slam.config import Config
from ssl_slam.ros.maps import publishing
from ssl_slam.ros.runtime.health import START_UP

BUILDING, SITE = 300, 5000  # keyframes


def started(keyframes):
    """A schedule, and what it calls to have the maps published."""
    topic = Mock(get_subscription_count=lambda: 0)
    node = Mock(config=Config(), create_publisher=lambda *_: topic, resolve_topic_name=str)
    back_end = Mock(saved=Mock(mapping=Mock(graph=range(keyframes))))
    return publishing.MapSchedule(node, back_end), back_end.when_drawn


def test_a_buildings_goes_out_at_once():
    assert started(BUILDING)[1].call_count == 1


def test_a_sites_waits_for_the_first_pose():
    schedule, publish = started(SITE)
    schedule.tick(1.0)
    assert publish.call_count == 0

    schedule.here = np.zeros((1, 3))
    schedule.tick(2.0)
    schedule.tick(3.0)
    assert publish.call_count == 1


def test_a_sites_goes_out_without_a_pose_too_so_that_a_user_can_give_one(monkeypatch):
    monkeypatch.setattr(publishing, "time", clock := Mock(monotonic=lambda: 0.0))
    schedule, publish = started(SITE)

    clock.monotonic = lambda: START_UP
    schedule.tick(-np.inf)
    assert publish.call_count == 1
