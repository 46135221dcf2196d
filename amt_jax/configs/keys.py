"""A config's values by dotted key: reading them, and overriding them."""

import ast
import functools
import operator
from collections.abc import Mapping
from typing import Any, TypeAlias

from ml_collections import ConfigDict

from amt_jax import registry
from amt_jax.configs.defaults import defaults
from amt_jax.errors import UsageError, unknown

Config: TypeAlias = Mapping[str, Any] | ConfigDict

PARTS: tuple[registry.Kind, ...] = ("frontend", "model")  # sections whose keys are the named class's fields

_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


def flatten(config: Config, prefix: str = "") -> dict[str, Any]:
    """Values by dotted key. JSON's lists are tuples again."""
    flat = {}
    for key, value in config.items():
        nested = isinstance(value, Mapping | ConfigDict)
        flat.update(flatten(value, f"{prefix}{key}.") if nested else {prefix + key: registry.tupled(value)})
    return flat


def unflatten(values: Mapping[str, Any]) -> ConfigDict:
    from flax.traverse_util import unflatten_dict

    return ConfigDict(unflatten_dict(dict(values), sep="."))


def neutral_values(config: Config) -> dict[str, Any]:
    """What a config with this front end and model means by leaving a key out."""
    parts = {kind: registry.settings(registry.find(kind, config[kind]["name"])) for kind in PARTS}
    return flatten(defaults("paper")) | flatten(parts)


def override(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    """Values may be text, as on the command line. Every field of the front end and the model is a key."""
    for kind in PARTS:
        _complete(config, kind, overrides.get(f"{kind}.name"))
    known = flatten(config)
    for key, value in overrides.items():
        if key not in known:
            raise unknown("config key", key, known)
        try:
            *sections, last = key.split(".")
            parsed = _parse(value, known[key]) if isinstance(value, str) else registry.tupled(value)
            functools.reduce(operator.getitem, sections, config)[last] = parsed
        except (KeyError, SyntaxError, TypeError, ValueError):
            raise UsageError(f"config.{key} cannot be {value!r}; give a value like {known[key]!r}") from None


def _complete(config: ConfigDict, kind: registry.Kind, other: str | None) -> None:
    """Adds the fields that a section leaves out. For an `other` class, it drops those that do not apply."""
    if f"{kind}.name" not in flatten(config):
        raise UsageError(f'the config has no {kind}.name; set config.{kind} = {{"name": ...}}')
    section, fields = config[kind], registry.settings(registry.find(kind, other or config[kind].name))
    with section.unlocked():
        for key in set(section) - {"name", *fields} if other not in (None, section.name) else ():
            del section[key]
        section.update({key: value for key, value in fields.items() if key not in section})


def _parse(text: str, current: Any) -> Any:
    if isinstance(current, bool):
        return _BOOLEANS[text.lower()]
    if isinstance(current, int):
        return int(float(text)) if not text.strip("+- ").isdigit() and float(text).is_integer() else int(text)
    if isinstance(current, str | float):
        return type(current)(text)
    try:
        value = registry.tupled(ast.literal_eval(text))
    except (SyntaxError, ValueError):
        if current is None:  # which says nothing of the type
            return text
        raise
    return (value,) if isinstance(current, tuple) and isinstance(value, int | float) else value
