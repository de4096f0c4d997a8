"""Demand paging: the bulk of a map leaves memory while it is not used, and comes back when read.

`ssl_slam.swap` says when, and where to. A large saved map's pages start out in its own file.
This module is loaded before numpy is.
"""

import itertools
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Protocol, TypeVar

Value = TypeVar("Value")


class Swap(Protocol):
    """Keeps the pages in memory to a budget."""

    def admit(self, page: "Page", value: Any) -> None:
        """Count a page that has come into memory with a value. Others may be evicted for it."""


class Page:
    """A value that never changes, and what has been derived from it. Any thread may read it."""

    swap: ClassVar[Swap | None] = None  # With none, every page stays in memory.
    _clock = itertools.count()

    def __init__(self, value: Any) -> None:
        self.read_back: Callable[[], Any] | None = None  # once the disk has a copy
        self._held: tuple[Any, dict[str, Any]] | None = None
        self._hold(value)

    @classmethod
    def on_demand(cls, read: Callable[[], Any]) -> "Page":
        """One whose value is read whenever it is wanted, and so is never written to the swap."""
        page = cls.__new__(cls)
        page.read_back, page._held = read, None
        return page

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Page, (self.held()[0],)

    def held(self) -> tuple[Any, dict[str, Any]]:
        """The value, and the cache of what is derived from it."""
        self.last_used = next(self._clock)
        if held := self._held:
            return held
        assert self.read_back
        return self._hold(self.read_back())

    def evict(self, write: Callable[[Any], Callable[[], Any]]) -> None:
        """Let go of both. `write` copies a value, and gives the function that reads it back."""
        if held := self._held:
            self.read_back = self.read_back or write(held[0])
            self._held = None

    def _hold(self, value: Any) -> tuple[Any, dict[str, Any]]:
        held: tuple[Any, dict[str, Any]] = value, {}
        self._held, self.last_used = held, next(self._clock)
        if self.swap:
            self.swap.admit(self, value)
        return held


class Paged(Generic[Value]):
    """A dataclass's field that is kept in a `Page`: an array, or a record of arrays.

    A change in place may be lost. Assign to the field instead: a value, or a `Page` of one.
    """

    def __init__(self, is_optional: bool = False) -> None:
        self._is_optional = is_optional

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, record: Any, owner: type | None = None) -> Value:
        if record is None and not self._is_optional:  # A dataclass asks the class for a default.
            raise AttributeError(self._name)
        page: Any = None if record is None else record.__dict__[self._name]
        return page and page.held()[0]

    def __set__(self, record: Any, value: Value | Page) -> None:
        is_bare = value is not None and not isinstance(value, Page)
        record.__dict__[self._name] = Page(value) if is_bare else value

    def derived(self, compute: Callable[[Any], Any]) -> Any:
        """Like `cached_property`, but forgotten whenever this field's page is evicted."""

        def get(record: Any) -> Any:
            cache = record.__dict__[self._name].held()[1]
            if compute.__name__ not in cache:
                cache[compute.__name__] = compute(record)
            return cache[compute.__name__]

        return property(get, doc=compute.__doc__)


def with_cached(name: str, record: Value, value: Any) -> Value:
    """The same record, told the value of a `cached_property`, so that no page is read for it."""
    vars(record)[name] = value
    return record
