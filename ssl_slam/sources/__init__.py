"""Recordings, one module a kind. Each yields the records of `core.scan`."""

from pathlib import Path

from ssl_slam.core.errors import InputError
from ssl_slam.sources.recording import Recording

__all__ = ["Recording", "open_recording"]


def open_recording(path: Path | str, topic: str | None = None) -> Recording:
    """Open a TUM-layout folder, a ROS 1 bag or a ROS 2 bag. Frames are read as they are used."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    # A reader is imported only when needed, so that one kind of input needs no other's library.
    if (path / "depth.txt").is_file():
        from ssl_slam.sources.folder import open_folder

        if topic is not None:
            raise InputError(f"{path} is a folder of images, which has no topics. Drop --topic.")
        return open_folder(path)
    if (path / "metadata.yaml").is_file() or path.suffix in {".bag", ".mcap", ".db3"}:
        from ssl_slam.sources.bag import open_bag

        return open_bag(path, topic)
    raise InputError(
        f"{path} is not a recording. Give a folder that holds depth.txt, "
        "a ROS 2 bag folder that holds metadata.yaml, or a .bag, .mcap or .db3 file."
    )
