"""Parameters that state their unit, range and purpose once.

The YAML file, `--set`, the ROS parameters and the table in the docs are all read from here.
"""

from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, TypeVar, cast

from ssl_slam.core.errors import InputError

Value = TypeVar("Value", bool, int, float, str)


@dataclass(frozen=True)
class Spec:
    """One parameter. Its type is that of its default, and only numbers have limits."""

    name: str
    default: bool | int | float | str
    unit: str
    limits: tuple[float, float] | None
    purpose: str

    def check(self, value: object) -> None:
        """Refuse a value of the wrong type or outside the limits."""
        kind = type(self.default)
        accepted = (int, float) if kind is float else kind
        if not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool):
            wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
            raise InputError(f"{self.name} is {value!r}. Set it to {wanted[kind]}.")
        if self.limits and not self.limits[0] <= cast(float, value) <= self.limits[1]:
            span = f"{self.limits[0]:g} to {self.limits[1]:g} {self.unit}".strip()
            raise InputError(f"{self.name} is {value}, which is out of range. Set it from {span}.")


def param(default: Value, unit: str, limits: tuple[float, float] | None, purpose: str) -> Value:
    """Declare a field of a `Params` dataclass."""
    return field(default=default, metadata={"unit": unit, "limits": limits, "purpose": purpose})


@dataclass(frozen=True)
class Params:
    """The parameters of one stage, checked when they are made."""

    @classmethod
    @cache
    def specs(cls) -> list[Spec]:
        """Every parameter, in the order declared."""
        return [Spec(each.name, cast(Any, each.default), **each.metadata) for each in fields(cls)]

    def __post_init__(self) -> None:
        for spec in self.specs():
            spec.check(getattr(self, spec.name))
