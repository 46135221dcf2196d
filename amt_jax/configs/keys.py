"""A config's values by dotted key: reading them, checking their types, and overriding them."""

import functools
import operator
from collections.abc import Mapping
from typing import Any, TypeAlias

from ml_collections import ConfigDict

from amt_jax import registry
from amt_jax.configs import value_types
from amt_jax.configs.defaults import defaults
from amt_jax.errors import UsageError, unknown

Config: TypeAlias = Mapping[str, Any] | ConfigDict

# The sections whose keys are the named class's fields.
COMPONENTS: tuple[registry.Kind, ...] = ("frontend", "model", "codec")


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
    """The default of every key, for a config with this front end, model and codec."""
    components = {kind: registry.settings(_named(config, kind)) for kind in COMPONENTS}
    return flatten(defaults("paper")) | flatten(components)


def check_types(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    """Converts each value to its key's type, or raises an error that names the key."""
    values, kinds = flatten(config), _types(config, overrides)
    for key in sorted(values.keys() & kinds.keys() - overrides.keys()):
        meant = value_types.as_meant(key, values[key], kinds[key])
        if repr(meant) != repr(values[key]):  # setting it would break a reference to another key
            _set(config, key, meant)


def override(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    """Values may be text, as on the command line. Every field of the front end and the model is a key."""
    for kind in COMPONENTS:
        _complete(config, kind, overrides.get(f"{kind}.name"))
    known = flatten(config)
    kinds = _types(config, overrides) if overrides else {}
    for key, value in overrides.items():
        if key not in known:
            raise unknown("config key", key, known)
        allowed = kinds.get(key) or value_types.of_value(known[key])
        meant = value_types.as_meant(key, value, allowed, is_typed_in=isinstance(value, str))
        _set(config, key, float(meant) if (type(known[key]), type(meant)) == (float, int) else meant)


def _types(config: ConfigDict, overrides: Mapping[str, Any]) -> dict[str, list[Any]]:
    """By key: the type of its default, and those that a component's field is annotated with."""
    components = {kind: _named(config, kind, overrides.get(f"{kind}.name")) for kind in COMPONENTS}
    neutral = flatten(defaults("paper")) | flatten(
        {kind: registry.settings(x) for kind, x in components.items()}
    )
    neutral |= {key: 1.0 for key in flatten(config) if key.startswith("loss.weights.")}
    kinds = {key: value_types.of_value(value) for key, value in neutral.items()}
    for section, component in (components | registry.components("method")).items():
        for field, annotated in value_types.of_fields(component).items():
            key = f"{section}.{field}"  # an empty tuple says less than its annotation
            kinds[key] = [*(kinds[key] if neutral.get(key, ()) != () else ()), *annotated]
    return kinds | {f"{kind}.name": [str] for kind in COMPONENTS}


def _set(config: ConfigDict, key: str, value: Any) -> None:
    *sections, last = key.split(".")
    with (section := functools.reduce(operator.getitem, sections, config)).ignore_type():
        section[last] = None  # or the new value would be cast to the old one's type
        section[last] = value


def _named(config: Config, kind: registry.Kind, other: str | None = None) -> type:
    if (name := ({"codec.name": "rolls"} | flatten(config)).get(f"{kind}.name")) is None:
        raise UsageError(f'the config has no {kind}.name; set config.{kind} = {{"name": ...}}')
    return registry.find(kind, value_types.as_meant(f"{kind}.name", other or name, [str]))


def _complete(config: ConfigDict, kind: registry.Kind, other: str | None) -> None:
    """Adds the fields that a section leaves out. For an `other` class, it drops those that do not apply."""
    fields, section = registry.settings(_named(config, kind, other)), config[kind]
    with section.unlocked():
        for key in set(section) - {"name", *fields} if other not in (None, section.name) else ():
            del section[key]
        section.update({key: value for key, value in fields.items() if key not in section})
