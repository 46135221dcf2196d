"""From `NAME[:SIZE]` and overrides to the config of a run."""

import ast
import functools
import operator
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from amt_jax.errors import InputError, UsageError, unknown

# A wheel has the configs inside the package, and a checkout has them at its top.
_PACKAGED = Path(__file__).parent / "shipped"
SHIPPED = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "configs"

_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
_ARCHITECTURE = ("frontend", "model", "rolls")


def names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.py"))


def load(spec: str) -> ConfigDict:
    """The config that a shipped name or a file gives, with the size or other argument after a colon."""
    name, _, argument = spec.partition(".py:" if ".py" in spec else ":")
    if ".py" in spec:
        path = Path(name.removesuffix(".py") + ".py")
    elif name in names():
        path = SHIPPED / f"{name}.py"
    else:
        raise unknown("config", name, names())
    if not path.is_file():
        raise UsageError(f"{path}: no such config file; give a path, or one of {', '.join(names())}")
    try:
        config = runpy.run_path(str(path))["get_config"](*([argument] if argument else []))
    except InputError:
        raise
    except Exception as error:
        raise UsageError(f"{path}: get_config() failed with {error!r}; mend the file") from error
    if not isinstance(config, ConfigDict):
        raise UsageError(f"{path}: get_config() gave {type(config).__name__}; return a ConfigDict")
    return config


def resolve(
    spec: str, overrides: Mapping[str, Any] | None = None, begun: Mapping[str, Any] | None = None
) -> ConfigDict:
    """A run's config. Overrides are values, or text as on the command line.

    With `init_from`, the config's `fine_tuning` section and that model's architecture come before them.
    `begun` is the config of a run to resume. It keeps those of its values that `superseded` lists.
    """
    config = load(spec)
    fine_tuning, superseded = (_take_section(config, name) for name in ("fine_tuning", "superseded"))
    override(config, overrides or {})
    if config.get("init_from"):
        override(config, fine_tuning)
        _take_architecture(config)
        override(config, overrides or {})
    if begun is not None:
        stored, changeable = (
            _with_tuples(flatten(begun)),
            flatten(config).keys() - dict(overrides or {}).keys(),
        )
        override(config, {k: v for k, v in superseded.items() if k in changeable and stored.get(k, v) == v})
    return config.lock()


def flatten(config: Mapping[str, Any] | ConfigDict, prefix: str = "") -> dict[str, Any]:
    """Values by dotted key."""
    flat = {}
    for key, value in config.items():
        nested = isinstance(value, Mapping | ConfigDict)
        flat.update(flatten(value, f"{prefix}{key}.") if nested else {prefix + key: value})
    return flat


def override(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    known = flatten(config)
    for key, value in overrides.items():
        if key not in known:
            raise unknown("config key", key, known)
        try:
            parsed = _parse(value, known[key]) if isinstance(value, str) else value
            *sections, last = key.split(".")
            functools.reduce(operator.getitem, sections, config)[last] = (
                tuple(parsed) if isinstance(parsed, list) else parsed
            )
        except (KeyError, SyntaxError, TypeError, ValueError):
            raise UsageError(f"config.{key} cannot be {value!r}; give a value like {known[key]!r}") from None


def _parse(text: str, current: Any) -> Any:
    if isinstance(current, bool):
        return _BOOLEANS[text.lower()]
    if isinstance(current, str | int | float):
        return type(current)(text)
    value = ast.literal_eval(text)
    return (value,) if isinstance(current, tuple) and isinstance(value, int | float) else value


def _take_section(config: ConfigDict, name: str) -> dict[str, Any]:
    if name not in config:
        return {}
    section = flatten(config[name])
    with config.unlocked():
        del config[name]
    return section


def _take_architecture(config: ConfigDict) -> None:
    from amt_jax.storage.stored import read_config

    source = read_config(config.init_from)
    if source["model"]["name"] != config.model.name:
        raise UsageError(
            f"config.init_from: {config.init_from} is a {source['model']['name']} model, and this config "
            f"trains a {config.model.name}; use the config that it was trained with"
        )
    with config.unlocked():
        for section in _ARCHITECTURE:
            config[section] = ConfigDict(_with_tuples(source[section]))
        if source["reconstruction"]["enabled"]:
            config.reconstruction.model = ConfigDict(source["reconstruction"]["model"])


def _with_tuples(section: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in section.items()}
