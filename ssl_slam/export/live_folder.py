"""The output folder of a run that is still going on. It opens as a saved map at any moment."""

from collections import abc
from contextlib import suppress
from functools import partial
from pathlib import Path

from ssl_slam import calibration_file
from ssl_slam.core.graph.trajectory import Trajectory
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.sensor.calibration import Calibration
from ssl_slam.export import journal, saved_map
from ssl_slam.export.files import Content, Draft, write_file, write_files
from ssl_slam.export.journal import Clouds, Journal
from ssl_slam.export.results import encode_mask, mask_files
from ssl_slam.export.tum import encode_tum


class LiveFolder:
    """Each map is written whole once, and from then on only what is new of it."""

    def __init__(self, path: Path, params: MappingParams) -> None:
        self.path, self._params = path, params
        self._journals: dict[int, Journal] = {}
        self._frames = self._parts = 0  # whose poses are on the disk, and in how many files
        self._calibration: Calibration | None = None  # that is on the disk

    @property
    def is_empty(self) -> bool:
        """Whether no map has been written yet."""
        return not self._journals

    def begin(self, number: int, mapping: Mapping) -> None:
        """Write a map whole, with any keep-out mask, which Nav2 cannot get from `map.npz`."""
        home = self._home(number).relative_to(self.path)
        masks = encode_mask(mapping, mapping.floor_plan()) if mask_files(mapping) else {}
        draft = Draft.written(self.path, partial(saved_map.write_map_to, mapping))
        files: dict[str, Content] = {saved_map.NAME: draft, **masks}
        try:
            placed = {(home / name).as_posix(): data for name, data in files.items()}
            write_files(self.path, placed, keep_others=True)
        finally:
            draft.discard()
        self._journals[number] = Journal(self._home(number), Clouds.of(mapping))

    def keep(
        self, maps: abc.Mapping[int, Clouds], trajectory: Trajectory, only_append: bool = False
    ) -> None:
        """Write what is new of the maps, the poses and the calibration.

        With `only_append`, new maps and the calibration wait, as the results are being replaced.
        """
        if only_append:
            maps = {number: each for number, each in maps.items() if number in self._journals}
        for number, clouds in sorted(maps.items()):
            if number not in self._journals:
                self.begin(number, Mapping(self._params))
            self._journals[number].add(clouds)
        for merged in () if only_append else self._journals.keys() - maps.keys():
            self._remove(merged)
        frames = trajectory.as_it_was(self._frames)
        if frames.posed.any():
            poses = encode_tum(frames.trajectory, frames.segments[frames.posed])
            write_file(self.path / journal.FOLDER / f"{self._parts:06d}.tum", poses)
            self._parts += 1
        self._frames += len(frames.stamps)
        if not only_append and (calibration := trajectory.graph.calibration) != self._calibration:
            data = calibration_file.encode_calibration(calibration)
            write_files(self.path, {calibration_file.NAME: data}, keep_others=True)
            self._calibration = calibration

    def rebase(self, maps: abc.Mapping[int, Clouds], frames: int) -> None:
        """All results have been written, with these maps and so many frames."""
        for merged in self._journals.keys() - maps.keys():
            self._remove(merged)
        self._journals = {n: Journal(self._home(n), clouds) for n, clouds in maps.items()}
        self._frames, self._parts, self._calibration = frames, 0, None

    def _remove(self, number: int) -> None:
        home = self._home(number)
        del self._journals[number]
        journal.discard(home)
        with suppress(OSError):
            (home / saved_map.NAME).unlink(missing_ok=True)
            home.rmdir()

    def _home(self, number: int) -> Path:
        return self.path / f"segment_{number}" if number else self.path
