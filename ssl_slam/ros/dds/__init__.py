"""Room in Fast DDS for depth images and clouds."""

import os
import shutil
from pathlib import Path

# Kilted's Fast DDS 3 warns of the old name, and earlier releases know no other. ROS 2 names its
# distributions in the order of the alphabet.
_OLD, _NEW = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
PROFILE, _OTHER = (_NEW, _OLD) if os.environ.get("ROS_DISTRO", "") >= "kilted" else (_OLD, _NEW)
OTHER_SETTINGS = [_OTHER, "FASTDDS_BUILTIN_TRANSPORTS"]
SHARED_MEMORY = Path("/dev/shm")
# Four nodes take 32 MiB each, and other processes need some too.
ROOM_NEEDED = 160 * 2**20


def use_large_messages() -> None:
    """Call before `rclpy.init`. A user's own settings win; other middleware takes no notice.

    Fast DDS sends through 512 KiB of shared memory. One VGA depth image is larger, and
    overwrites its own beginning before anyone has read it.
    """
    if _user_has_settings() or not _has_room():
        return
    # A UDP transport of ours would be used beside the one that ROS confines to this computer.
    profile = "dds_localhost.xml" if _is_confined() else "dds_network.xml"
    os.environ[PROFILE] = str(Path(__file__).with_name(profile))


def _user_has_settings() -> bool:
    named = any(os.environ.get(name) for name in [PROFILE, *OTHER_SETTINGS])
    return named or Path("DEFAULT_FASTRTPS_PROFILES.xml").exists()


def _has_room() -> bool:
    """A container has 64 MiB unless it is given more."""
    return SHARED_MEMORY.is_dir() and shutil.disk_usage(SHARED_MEMORY).free >= ROOM_NEEDED


def _is_confined() -> bool:
    reach = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE")
    return reach in ("LOCALHOST", "OFF") or os.environ.get("ROS_LOCALHOST_ONLY") == "1"
