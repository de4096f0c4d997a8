import os
from pathlib import Path
from xml.etree import ElementTree

import pytest

from ssl_slam.ros import dds


@pytest.fixture
def environment(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(dds, "SHARED_MEMORY", tmp_path)
    return os.environ


@pytest.mark.parametrize(
    ("settings", "transports"),
    [
        ({}, ["SHM", "UDPv4"]),
        ({"ROS_LOCALHOST_ONLY": "0", "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}, ["SHM", "UDPv4"]),
        ({"ROS_LOCALHOST_ONLY": "1"}, ["SHM"]),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}, ["SHM"]),
    ],
)
def test_no_way_out_is_added_where_ros_is_confined(environment, settings, transports):
    environment.update(settings)
    dds.use_large_messages()

    profile = ElementTree.parse(environment[dds.PROFILE])
    assert [each.text for each in profile.findall(".//{*}type")] == transports


@pytest.mark.parametrize("name", [dds.PROFILE, *dds.OTHER_SETTINGS])
def test_the_users_setting_is_kept(environment, name):
    environment[name] = "mine"
    dds.use_large_messages()

    assert environment.get(dds.PROFILE, "mine") == "mine"


def test_the_users_file_in_the_working_folder_is_kept(environment):
    Path("DEFAULT_FASTRTPS_PROFILES.xml").touch()
    dds.use_large_messages()

    assert dds.PROFILE not in environment


def test_scarce_shared_memory_is_left_alone(environment, monkeypatch):
    monkeypatch.setattr(dds, "ROOM_NEEDED", 2**70)
    dds.use_large_messages()

    assert dds.PROFILE not in environment
