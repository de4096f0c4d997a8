"""Making and writing a folder's files so that one which fails never costs the others."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO

from ssl_slam.core.errors import InputError
from ssl_slam.export.files import Content, Draft, Unwritable, write_files

log = logging.getLogger(__name__)


class Outputs:
    """Files are added and written in rounds, the most precious first.

    The first round replaces all that we wrote there before, so no stale file stands in for one
    that fails, and a kill for lack of memory spares what is already written.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.missing: dict[str, str] = {}  # by a file's name, the cause and the remedy
        self.warnings: list[str] = []  # of files that were written, but are not as they should be
        self._waiting: list[dict[str, Content]] = []
        self._is_begun = False

    @property
    def reasons(self) -> list[str]:
        """For each cause, the files that it has cost, and the remedy."""
        names: dict[str, list[str]] = {}
        for name, reason in self.missing.items():
            names.setdefault(reason, []).append(name)
        return [f"Could not write {', '.join(each)}. {reason}" for reason, each in names.items()]

    @property
    def failure(self) -> str:
        """What is missing, in one line. Empty if nothing is."""
        rest = [f"All other files are in {self.folder}."] if self.missing else []
        return " ".join(self.reasons + rest)

    def check(self) -> None:
        """Raise an `InputError` if any file is missing."""
        if self.missing:
            raise InputError(self.failure)

    def warn(self, warning: str) -> None:
        """Log it and keep it, unless it is empty."""
        if warning:
            log.warning(warning)
            self.warnings.append(warning)

    def add(self, name: str, encode: Callable[[], bytes]) -> None:
        """Make a file, or note why that failed."""
        self.add_all([name], lambda: {name: encode()})

    def add_large(self, name: str, write: Callable[[IO[bytes]], None]) -> None:
        """The same for one that is written bit by bit, and so is never in memory."""
        self.add_all([name], lambda: {name: Draft.written(self.folder, write)})

    def add_all(
        self, names: Sequence[str], encode: Callable[[], Mapping[str, Content]], home: str = ""
    ) -> None:
        """The same for files that stand or fall together. `home` goes before their names."""
        try:
            self._waiting.append({home + name: data for name, data in encode().items()})
        except Exception as error:
            if isinstance(error, Unwritable) and not self._is_begun:  # as in `write`
                raise
            log.debug("Making %s failed.", names, exc_info=True)
            self.missing |= dict.fromkeys((home + name for name in names), _reason(error))

    def write(self, kept: Iterable[str] = ()) -> None:
        """Write what was added. The first round removes all earlier files but those `kept`.

        If the disk refuses the first round, that is an error, and the earlier files stay whole.
        """
        groups, self._waiting = self._waiting, []
        contents = {name: data for each in groups for name, data in each.items()}
        try:
            write_files(self.folder, contents, self._is_begun, kept)
        except (InputError, MemoryError):
            if not self._is_begun:
                raise
            for group in sorted(groups, key=lambda each: sum(map(_room_for, each.values()))):
                self._write_alone(group)
        finally:
            for data in contents.values():
                if isinstance(data, Draft):
                    data.discard()
        self._is_begun = True

    def _write_alone(self, group: dict[str, Content]) -> None:
        try:
            write_files(self.folder, group, keep_others=True)
        except (InputError, MemoryError) as error:
            self.missing |= dict.fromkeys(group, _reason(error))


def _room_for(data: Content) -> int:
    return 0 if isinstance(data, Draft) else len(data)


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            "There was too little memory. Free some, or raise mapping.resolution. "
            "`ssl-slam edit MAP --out NEW` makes a saved map's other files again."
        )
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return f"That is a fault in ssl_slam or in a library ({cause}). Please report it."
