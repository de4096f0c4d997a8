"""The parameters of all stages, and their dotted names in a YAML file or after `--set`."""

import difflib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import yaml

from ssl_slam.core.errors import InputError
from ssl_slam.core.features import FeatureParams
from ssl_slam.core.limits import InputParams
from ssl_slam.core.mapping import MappingParams
from ssl_slam.core.odometry import OdometryParams
from ssl_slam.core.params import Spec
from ssl_slam.node_params import RosParams, SensorParams


@dataclass(frozen=True)
class Config:
    """One section a stage, and two for the nodes."""

    input: InputParams = field(default_factory=InputParams)
    features: FeatureParams = field(default_factory=FeatureParams)
    odometry: OdometryParams = field(default_factory=OdometryParams)
    mapping: MappingParams = field(default_factory=MappingParams)
    ros: RosParams = field(default_factory=RosParams)
    sensor: SensorParams = field(default_factory=SensorParams)

    def specs(self) -> dict[str, Spec]:
        """Every parameter by its dotted name, such as `mapping.resolution`."""
        return {
            f"{section.name}.{spec.name}".removeprefix("ros."): spec
            for section in fields(self)
            for spec in getattr(self, section.name).specs()
        }

    def value(self, name: str) -> Any:
        """One parameter, by its dotted name."""
        section, _, key = name.rpartition(".")
        return getattr(getattr(self, section or "ros"), key)

    def updated(self, values: Mapping[str, object]) -> "Config":
        """A copy with some parameters changed. Text is read as the parameter's type."""
        specs = self.specs()
        changes: dict[str, dict[str, object]] = {section.name: {} for section in fields(self)}
        for name, value in values.items():
            if name not in specs:
                unprefixed = [each for each in specs if each.endswith(f".{name}")]
                nearest = (unprefixed or difflib.get_close_matches(name, specs, cutoff=0))[0]
                raise InputError(f"There is no setting named {name}. The nearest is {nearest}.")
            section, _, key = name.rpartition(".")
            changes[section or "ros"][key] = _checked(value, replace(specs[name], name=name))
        return replace(
            self, **{name: replace(getattr(self, name), **new) for name, new in changes.items()}
        )


def load_config(path: Path | None = None, settings: Iterable[str] = ()) -> Config:
    """The defaults, overridden by a YAML file, overridden by `NAME=VALUE` settings."""
    values = _read_yaml(path) if path else {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting} has no value. Write it as --set NAME=VALUE.")
        values[name.strip()] = value.strip()
    return Config().updated(values)


def _checked(value: Any, spec: Spec) -> object:
    kind = type(spec.default)
    # Files need this as well as `--set`: to YAML 1.1, `1e-3` is text.
    if isinstance(value, str):
        with suppress(ValueError, KeyError):
            value = {"true": True, "false": False}[value.lower()] if kind is bool else kind(value)
    spec.check(value)
    return kind(value)


def _read_yaml(path: Path) -> dict[str, object]:
    try:
        tree = yaml.safe_load(path.read_bytes())
        flat = _flat(tree) if isinstance(tree, dict) else {}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check --config.") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"near line {mark.line + 1}" if mark else "its encoding and its values"
        raise InputError(f"{path} is not valid YAML. Check {place}.") from error
    if not isinstance(tree, dict | None):
        raise InputError(f"{path} holds no settings. Write lines like `mapping.resolution: 0.05`.")
    # A ROS parameter file puts node names first, and may hold one parameter that is ROS's own.
    values = {name.rpartition("ros__parameters.")[2]: value for name, value in flat.items()}
    values.pop("use_sim_time", None)
    return values


def _flat(tree: dict, prefix: str = "") -> dict[str, object]:
    values: dict[str, object] = {}
    for key, value in tree.items():
        name = f"{prefix}{key}"
        values |= _flat(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return values
