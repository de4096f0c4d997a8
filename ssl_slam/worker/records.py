"""A value as a tree that JSON can hold, and beside it the bytes of its arrays."""

import sys
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

Function = Callable[[], Any]


def flattened(value: Any, buffers: list[np.ndarray], lend: Callable[[Function], int]) -> Any:
    """The tree of plain values, containers, arrays and this package's records.

    Each array's bytes join `buffers`. A function cannot be copied, so `lend` gives it a number.
    """
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        array = np.asarray(value)
        is_by_columns = array.ndim > 1 and abs(array.strides[0]) < abs(array.strides[-1])
        buffers.append(_bytes_of(array, order := "F" if is_by_columns else "C"))
        return ["scalar" if np.isscalar(value) else "array", array.shape, array.dtype.str, order]
    if kind in (list, tuple, dict):
        items = value.items() if kind is dict else value
        return [kind.__name__, *(flattened(each, buffers, lend) for each in items)]
    if callable(value):
        return ["function", lend(value)]
    parts = {name: flattened(each, buffers, lend) for name, each in _fields_of(value).items()}
    return ["record", kind.__module__, kind.__name__, parts]


def rebuilt(
    tree: Any, fill: Callable[[np.ndarray], None], borrow: Callable[[int], Function]
) -> Any:
    """The value again. `fill` reads the next buffer, and `borrow` stands in for a function."""
    match tree:
        case ["array" | "scalar" as kind, shape, dtype, order]:
            fill(_bytes_of(array := np.empty(shape, dtype, order), order))
            return array if kind == "array" else array[()]
        case ["record", module, name, parts]:
            record = _checked(getattr(sys.modules[module], name))
            return record(**{key: rebuilt(each, fill, borrow) for key, each in parts.items()})
        case ["list" | "tuple" | "dict" as kind, *items]:
            container = {"list": list, "tuple": tuple, "dict": dict}[kind]
            return container(rebuilt(each, fill, borrow) for each in items)
        case ["function", number]:
            return borrow(number)
    return tree


def _bytes_of(array: Any, order: str) -> np.ndarray:
    return array.ravel(order).view(np.uint8)


def _fields_of(record: Any) -> dict[str, Any]:
    """Those that are not at their defaults."""
    if not is_dataclass(_checked(type(record))):
        return record._asdict()
    pairs = ((each, getattr(record, each.name)) for each in fields(record))
    return {each.name: part for each, part in pairs if part is not each.default}


def _checked(kind: type) -> type:
    is_record = is_dataclass(kind) or hasattr(kind, "_asdict")
    if not (is_record and kind.__module__.startswith("ssl_slam.")):
        raise TypeError(f"{kind} is no record of ssl_slam's, so it cannot go between processes.")
    return kind
