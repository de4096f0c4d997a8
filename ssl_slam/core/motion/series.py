"""The last few seconds of a stream of readings."""

from collections import deque

import numpy as np

MAX_READINGS = 4000


class Series:
    """Rows in time order. A time more than `slack` seconds from every row is not covered."""

    def __init__(self, slack: float) -> None:
        self.reach = -np.inf  # the latest time that is covered
        self._slack = slack
        self._rows: deque[list[float]] = deque(maxlen=MAX_READINGS)

    def add(self, stamp: float, values: list[float]) -> None:
        """Append a row."""
        self.extend([[stamp, *values]])

    def extend(self, rows: list[list[float]]) -> None:
        """Append rows in order. After a step back in time, what seemed later is dropped."""
        while self._rows and self._rows[-1][0] >= rows[0][0]:
            self._rows.pop()
        self._rows.extend(rows)
        self.reach = rows[-1][0] + self._slack

    def around(self, start: float, end: float, forgets: bool = True) -> np.ndarray | None:
        """The (stamp, values) rows that cover an interval, or None. It `forgets` older rows."""
        while forgets and len(self._rows) > 2 and self._rows[2][0] <= start:
            self._rows.popleft()
        rows = []
        for row in self._rows:
            rows.append(row)
            if row[0] >= end and len(rows) > 1:
                break
        if not rows or rows[0][0] > start + self._slack or rows[-1][0] < end - self._slack:
            return None
        table = np.array(rows)
        return table if np.diff(table[1:, 0]).max(initial=0) <= 2 * self._slack else None
