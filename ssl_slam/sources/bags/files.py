"""The files of a bag, whatever their container, as one stream of entries."""

import re
import shutil
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

from ssl_slam.core.errors import InputError
from ssl_slam.sources.bags import db3, mcap, ros1
from ssl_slam.sources.bags.records import (
    LARGEST,
    MALFORMED,
    STEP,
    ZSTD_MAGIC,
    Damage,
    Entry,
    as_damage,
    zstd,
)

CONTAINERS = {"ROS 1 bag": ros1, "MCAP": mcap, "SQLite": db3}
SPLIT = re.compile(r"(.*?)(?:_(\d+))?\.(?:mcap|db3)(?:\.zstd)?")
# Newer recorders put the counter first, and end each name with the time at which that file began.
NEW_SPLIT = re.compile(r"(\d+)_(.*)_\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d\.(?:mcap|db3)(?:\.zstd)?")
MOST_GROWTH = 200  # of a compressed file; depth images shrink about fivefold


class Files:
    """`metadata.yaml` is not read: the files say all that it does, and a crash leaves none."""

    def __init__(self, path: Path, note: Callable[[str], None]) -> None:
        self.paths = _splits(path, note) if path.is_dir() else [path]
        self.formats: set[str] = set()
        self._plain = [self._unpacked(each) for each in self.paths]

    def entries(self, note: Callable[[str], None] = lambda _: None) -> Iterator[Entry]:
        """All that is readable. `note` hears where each file is damaged, or ends too soon."""
        for path, plain in zip(self.paths, self._plain, strict=True):
            count, first, last = 0, 0, 0
            damage, place = None, ""
            for entry in self._salvaged(plain):
                if isinstance(entry, Entry):
                    count, first, last = count + 1, first or entry.time, entry.time
                    yield entry
                elif damage is None:
                    damage, place = entry, f"{count} messages, {(last - first) / 1e9:.2f} s in"
            if damage:
                note(
                    f"{path.name} is cut short or damaged after {place}: {damage}. "
                    f"Using its {count} readable messages, which end at {last / 1e9:.3f}."
                )

    def _salvaged(self, path: Path) -> Iterator[Entry | Damage]:
        try:
            start = _start(path)
            name = next((k for k, v in CONTAINERS.items() if start.startswith(v.MAGIC)), None)
            if name is None:
                raise Damage("it does not start as a ROS 1 bag, MCAP or SQLite file does")
            self.formats.add(name)
            yield from CONTAINERS[name].entries(path)
        except MALFORMED as error:
            yield as_damage(error)
        except OSError as error:
            yield Damage(error.strerror)

    def _unpacked(self, path: Path) -> Path:
        """SQLite must seek, so a file that is compressed as a whole is copied out first."""
        if not _start(path).startswith(ZSTD_MAGIC):
            return path
        self.formats.add("zstd")
        scratch = mkdtemp(prefix="ssl_slam_")
        weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)
        plain, most = Path(scratch, path.name), MOST_GROWTH * path.stat().st_size
        try:
            # If it was cut short, the container's reader says where.
            with plain.open("wb") as copy, zstd.open(path) as file:  # noqa: SIM117
                with suppress(EOFError, zstd.ZstdError):
                    while piece := file.read1(STEP):
                        copy.write(piece)
                        if copy.tell() > max(most, LARGEST):
                            raise InputError(
                                f"{path} unpacks to over {MOST_GROWTH} times its size. "
                                "If that is right, unpack it with `zstd -d` first."
                            )
        except OSError as error:
            raise InputError(
                f"Cannot unpack {path} ({error.strerror}). Set TMPDIR to a folder with room."
            ) from error
        return plain


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _splits(folder: Path, note: Callable[[str], None]) -> list[Path]:
    """In the order of their numbers. A file still being compressed yields to its original."""
    found: dict[tuple[str, int], Path] = {}
    for path in sorted(folder.iterdir()):
        if match := NEW_SPLIT.fullmatch(path.name):
            found.setdefault((match[2], int(match[1])), path)
        elif (match := SPLIT.fullmatch(path.name)) and not path.name.startswith("."):
            found.setdefault((match[1], int(match[2] or -1)), path)
    if not found:
        raise InputError(f"{folder} has no .mcap or .db3 file. Copy the whole bag.")
    names, numbers = zip(*sorted(found), strict=True)
    if len(set(names)) > 1:
        listed = ", ".join(path.name for path in found.values())
        raise InputError(f"{folder} holds several recordings. Give one of: {listed}.")
    if numbers[-1] - numbers[0] >= len(numbers):
        note(f"{folder.name} lacks some of its files: it has only numbers {list(numbers)}.")
    return [found[key] for key in sorted(found)]
