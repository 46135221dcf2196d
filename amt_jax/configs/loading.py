"""From `NAME[:SIZE]` and overrides to the config of a run."""

import ast
import functools
import operator
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from amt_jax.configs.defaults import defaults
from amt_jax.errors import InputError, UsageError, unknown
from amt_jax.host.buckets import local

# A wheel has the configs inside the package, and a checkout has them at its top.
_PACKAGED = Path(__file__).parent / "shipped"
SHIPPED = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "configs"

_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
_ARCHITECTURE = ("frontend", "model", "rolls")


def names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.py"))


def load(spec: str) -> ConfigDict:
    """Reads a config.

    Args:
        spec: A shipped config's name or the path of a file, with the size or other argument after a colon.

    Returns:
        A new config, to change as you like.
    """
    name, _, argument = spec.partition(".py:" if ".py" in spec else ":")
    if ".py" in spec:
        path = local(name.removesuffix(".py") + ".py")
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
    if path.parent.samefile(SHIPPED):
        config.recipe = f"{path.stem}:{argument or 'paper'}"
    return config


def resolve(
    spec: str, overrides: Mapping[str, Any] | None = None, source: Mapping[str, Any] | None = None
) -> ConfigDict:
    """A run's config. Overrides are values, or text as on the command line.

    With `init_from`, the config's `fine_tuning` section and that model's architecture come before them.
    `source` stands in for that model's config, which is then not read.
    """
    config = load(spec)
    fine_tuning = _take_section(config, "fine_tuning")
    _take_section(config, "superseded")  # users' files may have it, and nothing needs it
    override(config, overrides or {})
    if config.get("init_from"):
        override(config, fine_tuning)
        _take_architecture(config, source)
        override(config, overrides or {})
    return config.lock()


def flatten(config: Mapping[str, Any] | ConfigDict, prefix: str = "") -> dict[str, Any]:
    """Values by dotted key."""
    flat = {}
    for key, value in config.items():
        nested = isinstance(value, Mapping | ConfigDict)
        flat.update(flatten(value, f"{prefix}{key}.") if nested else {prefix + key: value})
    return flat


def neutral_values(config: Mapping[str, Any] | ConfigDict) -> dict[str, Any]:
    """By dotted key, what a config with this front end and model means by leaving the key out."""
    from amt_jax.models.registry import default_arguments

    return flatten(defaults("paper")) | flatten(default_arguments(config))


def filled(stored: Mapping[str, Any], like: ConfigDict) -> ConfigDict:
    """A stored config with the keys that `like` has gained since, at values that change nothing."""
    from flax.traverse_util import unflatten_dict

    neutral = neutral_values(stored)
    later = {key: neutral[key] for key in flatten(like) if key in neutral}
    values = {key: tuple(x) if isinstance(x, list) else x for key, x in (later | flatten(stored)).items()}
    return ConfigDict(unflatten_dict(values, sep="."))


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


def _take_architecture(config: ConfigDict, source: Mapping[str, Any] | None) -> None:
    from amt_jax.storage.stored import read_config

    source = source or read_config(config.init_from)
    if source["model"]["name"] != config.model.name:
        raise UsageError(
            f"config.init_from: {config.init_from} is a {source['model']['name']} model, and this config "
            f"trains a {config.model.name}; use the config that it was trained with"
        )
    whole = filled(source, config)
    with config.unlocked():
        for section in _ARCHITECTURE:
            config[section] = whole[section]
        if whole.reconstruction.enabled:
            config.reconstruction.model = whole.reconstruction.model
