"""An occupancy grid in tiles, so that its memory follows what was seen and not its rectangle."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product

import numpy as np

UNSEEN, FREE, OCCUPIED = -1, 0, 100  # the values of a nav_msgs/OccupancyGrid


@dataclass(frozen=True)
class Grid:
    """int8 cells by row and column. Those in no tile are UNSEEN."""

    shape: tuple[int, int]
    tiles: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)  # by their first cell
    side: int = 128  # of a tile, unless the grid ends sooner

    @classmethod
    def of(cls, cells: np.ndarray) -> "Grid":
        """That of an image."""
        grid = cls((cells.shape[0], cells.shape[1]))
        grid.paste(np.zeros(2, int), cells)
        return grid

    def __getitem__(self, at: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        values = np.full(len(at[0]), UNSEEN, np.int8)
        for first, which, within in self._by_tile(*at):
            if first in self.tiles:
                values[which] = self.tiles[first][within]
        return values

    def __setitem__(self, at: tuple[np.ndarray, np.ndarray], value: int) -> None:
        for first, _, within in self._by_tile(*at):
            self.tile(first)[within] = value

    def tile(self, first: tuple[int, int]) -> np.ndarray:
        """The tile that starts at a cell. It is made if there is none."""
        if first not in self.tiles:
            shape = np.minimum(self.side, np.subtract(self.shape, first))
            self.tiles[first] = np.full(shape, UNSEEN, np.int8)
        return self.tiles[first]

    def firsts(self, low: np.ndarray, high: np.ndarray) -> Iterator[tuple[int, int]]:
        """The first cell of each tile that meets the rectangle from `low` up to `high`."""
        low, high = np.maximum(low, 0) // self.side * self.side, np.minimum(high, self.shape)
        return product(range(low[0], high[0], self.side), range(low[1], high[1], self.side))

    def paste(self, low: np.ndarray, cells: np.ndarray) -> None:
        """Put in an image whose first cell is at `low`, where nothing is yet. It may stick out."""
        start, end = np.maximum(-low, 0), np.maximum(self.shape - low, 0)
        low, cells = low + start, cells[tuple(map(slice, start, end))]
        for first in self.firsts(low, low + cells.shape):
            start = np.maximum(first, low)
            part = cells[tuple(map(slice, start - low, first - low + self.side))]
            if (part != UNSEEN).any():
                self.tile(first)[tuple(map(slice, start - first, start - first + part.shape))] = (
                    part
                )

    def copy(self) -> "Grid":
        """One that shares no cell with this."""
        return Grid(self.shape, {first: each.copy() for first, each in self.tiles.items()})

    def dense(self) -> np.ndarray:
        """The whole rectangle as an image."""
        cells = np.full(self.shape, UNSEEN, np.int8)
        for (row, column), tile in self.tiles.items():
            cells[row : row + self.side, column : column + self.side] = tile
        return cells

    def pooled(self, stride: int) -> np.ndarray:
        """An image with the greatest of each stride × stride cells, so that no obstacle is lost."""
        cells = np.full(-(-np.array(self.shape) // stride), UNSEEN, np.int8)
        for (row, column), tile in self.tiles.items():
            y, x = seen = np.nonzero(tile != UNSEEN)
            np.maximum.at(cells, ((row + y) // stride, (column + x) // stride), tile[seen])
        return cells

    def _by_tile(self, rows: np.ndarray, columns: np.ndarray) -> Iterator[tuple]:
        """For each tile with any of some cells: its first, their indices and their places."""
        keys = rows // self.side * self.shape[1] + columns // self.side
        order = keys.argsort()
        for which in np.split(order, np.flatnonzero(np.diff(keys[order], prepend=-1)))[1:]:
            y, x = rows[which] % self.side, columns[which] % self.side
            yield (int(rows[which[0]] - y[0]), int(columns[which[0]] - x[0])), which, (y, x)
