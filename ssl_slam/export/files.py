"""Writing files so that a full disk or a kill leaves the earlier ones whole."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ssl_slam.core.errors import InputError


def prepare_folder(folder: Path) -> None:
    """Make the folder and try it, so that a bad one is found before the work and not after."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from error


def claim_folder(wanted: Path) -> Path:
    """Make a new folder of that name, or of that name and a number if it is taken."""
    folder, number = wanted, 1
    prepare_folder(wanted.parent)
    while True:
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            number += 1
            folder = wanted.with_name(f"{wanted.name}_{number}")
        except OSError as error:
            raise _unwritable(folder, error) from error


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write files by name. None replaces an earlier one until all are on the disk."""
    prepare_folder(folder)
    drafts = {name: folder / f".{name.replace('/', '_')}.{os.getpid()}.part" for name in contents}
    try:
        for name, draft in drafts.items():
            with draft.open("wb") as file:
                file.write(contents[name])
                file.flush()
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            (folder / name).parent.mkdir(exist_ok=True)
            draft.replace(folder / name)
    except OSError as error:
        raise _unwritable(folder, error) from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write to the folder {folder}: {error.strerror}. Choose another.")
