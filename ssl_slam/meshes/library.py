"""Open3D is large and slow to import, so it is asked for only when it is needed."""

from typing import Any

from ssl_slam.core.errors import InputError


def load_open3d() -> Any:
    """The module, with its own messages turned off."""
    try:
        import open3d
    except (ImportError, OSError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "open3d":
            raise InputError(
                "This command needs Open3D. In ssl_slam's source folder, run: "
                "pip install '.[open3d]'"
            ) from error
        raise InputError(
            f"Open3D does not load ({' '.join(str(error).split())[:120]}). "
            "On Ubuntu, run: sudo apt install libusb-1.0-0 libgl1 libegl1"
        ) from error
    open3d.utility.set_verbosity_level(open3d.utility.VerbosityLevel.Error)
    return open3d
