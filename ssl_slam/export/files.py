"""Writing files so that a full disk or a kill leaves the earlier ones, and all others, whole."""

import json
import os
import secrets
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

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
_PROCESS = secrets.token_hex(8)  # In a container, a killed run may have had the same pid.
# Exports have a manifest of their own, so that no export replaces a map's file, and no new map
# removes an export.
EXPORT_MANIFEST = ".ssl-slam-exports.json"


class Unwritable(InputError):
    """The disk has refused a file."""


@dataclass(frozen=True)
class Draft:
    """Content that is too large for memory. It lies whole in its folder, with no name yet."""

    path: Path
    digest: str

    @classmethod
    def written(cls, folder: Path, write: Callable[[IO[bytes]], None]) -> "Draft":
        """What a function writes to a file, in which it may seek."""
        path = folder / DRAFT.format(f"{_PROCESS}-{secrets.token_hex(8)}")
        prepare_folder(folder)
        try:
            try:
                _write(path, write)
                return cls(path, manifest.file_digest(path))
            except OSError as error:
                raise _unwritable(folder, error) from error
        except BaseException:
            _remove([path])
            raise

    def discard(self) -> None:
        """Remove it, unless it has been put in place."""
        _remove([self.path])


Content = bytes | Draft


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


def write_files(
    folder: Path,
    contents: Mapping[str, Content],
    keep_others: bool = False,
    kept: Iterable[str] = (),
) -> None:
    """Put files in place of all that we wrote there before, or beside it, once all are on disk.

    Those that are named in `kept` stay in any case.
    """
    prepare_folder(folder)
    old = manifest.own_files(folder)
    new = {name: old[name] for name in (old if keep_others else kept) if name in old}
    for name, data in contents.items():
        new[name] = [data.digest if isinstance(data, Draft) else manifest.digest(data)]
    _refuse_foreign(folder, contents, old)
    # Drafts are of a run that was killed, but for those that this process has in hand.
    ours = {*folder.glob(DRAFT.format(f"{_PROCESS}-*")), folder / DRAFT.format(os.getpid())}
    _remove(set(folder.glob(DRAFT.format("*"))) - ours)
    _replace(folder, contents, manifest.NAME, old, new)


def prepare_export(folder: Path, names: Iterable[str]) -> None:
    """As `prepare_folder`, and refuse any of these files that is not an export as we wrote it."""
    prepare_folder(folder)
    listed = _exports_in(folder)
    for name in names:
        if (path := folder / name).is_dir():
            raise InputError(f"{path} is a folder. Give --out the name of a file.")
        is_plain = path.is_file() and not path.is_symlink()
        is_ours = name in listed and is_plain and manifest.digest(path.read_bytes()) in listed[name]
        if os.path.lexists(path) and not is_ours:
            raise InputError(
                f"{path} would be overwritten, and `ssl-slam export` did not write it as it is "
                "now. Move it, or choose another name."
            )


def write_export(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Put files in a folder once all are on disk, in place of nothing but earlier exports."""
    prepare_export(folder, contents)
    old = _exports_in(folder)
    new = {**old, **{name: [manifest.digest(data)] for name, data in contents.items()}}
    _replace(folder, contents, EXPORT_MANIFEST, old, new)


def write_file(path: Path, data: bytes) -> None:
    """Add one file that no manifest lists, whole or not at all, so that it outlasts a power cut."""
    draft = path.with_name(DRAFT.format(os.getpid()))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)  # that of a killed process with the same number
        _write(draft, data)
        draft.replace(path)
        _sync(path.parent)
    except OSError as error:
        _remove([draft])
        raise _unwritable(path.parent, error) from error


def _replace(
    folder: Path,
    contents: Mapping[str, Content],
    manifest_name: str,
    old: manifest.Manifest,
    new: manifest.Manifest,
) -> None:
    """Take a folder from its old manifest to a new one, and remove what only the old one lists."""
    # The first manifest covers both sets, so that a kill halfway leaves no file disowned.
    both = {name: old.get(name, []) + new.get(name, []) for name in [*old, *new]}
    steps: list[tuple[str, Content]] = [
        (manifest_name, manifest.encode_manifest(both)),
        *contents.items(),
        (manifest_name, manifest.encode_manifest(new)),
    ]
    drafts = [folder / DRAFT.format(f"{os.getpid()}-{i}") for i in range(len(steps))]
    try:
        for draft, (name, data) in zip(drafts, steps, strict=True):
            if not isinstance(data, Draft):
                _write(draft, data)
            (folder / name).parent.mkdir(exist_ok=True)
        for draft, (name, data) in zip(drafts[:-1], steps, strict=False):
            (data.path if isinstance(data, Draft) else draft).replace(folder / name)
        _remove_stale(folder, old.keys() - new.keys())
        drafts[-1].replace(folder / manifest_name)
        _sync(folder)
    except OSError as error:
        raise _unwritable(folder, error) from error
    finally:
        _remove(drafts)


def _exports_in(folder: Path) -> manifest.Manifest:
    """A damaged manifest vouches for none."""
    try:
        listed = json.loads((folder / EXPORT_MANIFEST).read_bytes())
        return {name: list(each) for name, each in listed.items() if (folder / name).is_file()}
    except (OSError, ValueError, TypeError, AttributeError, RecursionError):
        return {}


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


def _write(path: Path, data: bytes | Callable[[IO[bytes]], None]) -> None:
    with path.open("xb") as file:
        if callable(data):
            data(file)
        else:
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


def _unwritable(folder: Path, error: OSError) -> Unwritable:
    return Unwritable(f"Cannot write to the folder {folder}: {error.strerror}. Choose another.")
