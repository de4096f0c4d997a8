"""A Markdown table of figures, which knows whether each met its limit."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


class Table:
    """Rows are printed as they come, since a group can take minutes."""

    def __init__(self, *headings: str) -> None:
        self.missed = False
        self._lines: list[str] = []
        self.begin(*headings)

    def begin(self, *headings: str) -> None:
        """Start a table, under any that is there."""
        self._lines += [""] if self._lines else []
        print()
        self.row(*headings)
        self.row(*["---"] * len(headings))

    def row(self, *cells: object) -> None:
        """Add a row."""
        self._lines.append("| " + " | ".join(map(str, cells)) + " |")
        print(self._lines[-1], flush=True)

    def check(self, *cells: object) -> None:
        """Print a row that stays off the page."""
        self.row(*cells)
        self._lines.pop()

    def at_most(self, value: float, limit: float, digits: int = 2) -> str:
        """A cell for a figure with an upper limit."""
        return self.verdict(f"{value:.{digits}f} (≤ {limit:g})", value <= limit)

    def at_least(self, value: float, limit: float, digits: int = 1) -> str:
        """A cell for a figure with a lower limit."""
        return self.verdict(f"{value:.{digits}f} (≥ {limit:g})", value >= limit)

    def verdict(self, text: str, met: bool) -> str:
        """A cell that stands out if it is a miss."""
        self.missed |= not met
        return text if met else f"**{text}: missed**"

    def publish(self, group: str) -> None:
        """Replace the table between the group's two markers in the docs, if it has any."""
        start, end = f"<!-- {group} -->", f"<!-- /{group} -->"
        block = "\n".join([start, *self._lines, end])
        page = re.sub(f"{start}.*{end}", lambda _: block, PAGE.read_text("utf-8"), flags=re.DOTALL)
        draft = PAGE.with_suffix(".draft")
        draft.write_text(page, "utf-8")
        draft.replace(PAGE)
