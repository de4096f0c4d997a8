"""Writing files so that a full disk or a kill leaves the earlier ones, and all others, whole."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ssl_slam import calibration_file
from ssl_slam.core.errors import InputError
from ssl_slam.export import manifest

MAP_FILES = ("map.ply", "map.bt", "map.pgm", "map.yaml", "map.npz", calibration_file.NAME)
KEEP_OUT_FILES = ("keepout.pgm", "keepout.yaml")  # only of a map that has such zones
RESULTS = (
    *("trajectory.tum", "trajectory_live.tum", "frames.csv", "summary.json", "report.png"),
    *MAP_FILES,
    *(f"segment_*/{name}" for name in MAP_FILES),
)
DRAFT = ".ssl-slam-{}.part"


def prepare_folder(folder: Path) -> None:
    """Make the folder and try it, so that a bad one is found before the work and not after."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from error


def prepare_results(folder: Path, patterns: Iterable[str] = RESULTS) -> None:
    """As `prepare_folder`, and find any file that is in the way of the results."""
    prepare_folder(folder)
    found = (each for pattern in patterns for each in folder.glob(pattern))
    names = [each.relative_to(folder).as_posix() for each in found]
    _refuse_foreign(folder, names, manifest.own_files(folder))


def protect_map(saved: Path, out: Path) -> None:
    """Refuse an output folder whose writing would change a saved map's folder."""
    source, target = (Path(os.path.realpath(each)) for each in (saved, out))
    if target.is_relative_to(source) or (source.parent == target and source.match("segment_*")):
        raise InputError(
            f"Writing to {out} would change the saved map in {saved}. Choose a folder outside it."
        )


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


def write_files(folder: Path, contents: Mapping[str, bytes], keep_others: bool = False) -> None:
    """Put files in place of all that we wrote there before, or beside it, once all are on disk."""
    prepare_folder(folder)
    old = manifest.own_files(folder)
    new = dict(old) if keep_others else {}
    new |= {name: [manifest.digest(data)] for name, data in contents.items()}
    _refuse_foreign(folder, contents, old)
    # The first manifest covers both sets, so that a kill halfway leaves no file disowned.
    both = {name: old.get(name, []) + new.get(name, []) for name in [*old, *new]}
    steps = [
        (manifest.NAME, manifest.encode_manifest(both)),
        *contents.items(),
        (manifest.NAME, manifest.encode_manifest(new)),
    ]
    drafts = [folder / DRAFT.format(f"{os.getpid()}-{i}") for i in range(len(steps))]
    try:
        _remove(folder.glob(DRAFT.format("*")))  # those of a run that was killed
        for draft, (name, data) in zip(drafts, steps, strict=True):
            _write(draft, data)
            (folder / name).parent.mkdir(exist_ok=True)
        for draft, (name, _) in zip(drafts[:-1], steps, strict=False):
            draft.replace(folder / name)
        _remove_stale(folder, old.keys() - new.keys())
        drafts[-1].replace(folder / manifest.NAME)
        _sync(folder)
    except OSError as error:
        raise _unwritable(folder, error) from error
    finally:
        _remove(drafts)


def write_file(path: Path, data: bytes) -> None:
    """Add one file that no manifest lists, whole or not at all, so that it outlasts a power cut."""
    draft = path.with_name(DRAFT.format(os.getpid()))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _write(draft, data)
        draft.replace(path)
        _sync(path.parent)
    except OSError as error:
        _remove([draft])
        raise _unwritable(path.parent, error) from error


def _sync(folder: Path) -> None:
    """A rename is on the disk only once its folder is. Not every system can say so."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _refuse_foreign(folder: Path, names: Iterable[str], ours: manifest.Manifest) -> None:
    for name in names:
        if name not in ours and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} would be overwritten, and ssl-slam did not write it as it is "
                "now. Move it, or choose another folder."
            )


def _write(path: Path, data: bytes) -> None:
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _remove_stale(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)
        if "/" in name:
            with suppress(OSError):  # It stays if it holds anything else.
                (folder / name).parent.rmdir()


def _remove(drafts: Iterable[Path]) -> None:
    for draft in drafts:
        with suppress(OSError):
            draft.unlink()


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write to the folder {folder}: {error.strerror}. Choose another.")
