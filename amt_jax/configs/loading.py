"""From `NAME[:SIZE]` or a file, and overrides, to the config of a run."""

import copy
import json
import logging
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ml_collections import ConfigDict

from amt_jax import registry
from amt_jax.configs.keys import Config, check_types, flatten, neutral_values, override, unflatten
from amt_jax.errors import InputError, UsageError, unknown
from amt_jax.host.buckets import local
from amt_jax.storage import migrations

Spec: TypeAlias = str | ConfigDict  # what `load` takes, or what it gives

# A wheel has the configs inside the package, and a checkout has them at its top.
_PACKAGED = Path(__file__).parent / "shipped"
SHIPPED = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "configs"

_ARCHITECTURE = ("frontend", "model", "codec", "rolls")
_log = logging.getLogger(__name__)


def names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.py"))


def load(spec: str) -> ConfigDict:
    """Reads a config.

    Args:
        spec: A shipped config's name or the path of a Python file, with the size or other argument after a
            colon. Or the path of a JSON file, as `amt-jax config` prints it.

    Returns:
        A new config, to change as you like.
    """
    name, argument = split_spec(spec)
    if not is_file(spec) and name not in names():
        raise unknown("config", name, names())
    path = local(name) if is_file(spec) else SHIPPED / f"{name}.py"
    if not path.is_file():
        raise UsageError(f"{path}: no such config file; give a path, or one of {', '.join(names())}")
    if path.suffix == ".json":
        return _from_json(path)
    shipped = path.parent.samefile(SHIPPED)
    defined = runpy.run_path(str(path)) if shipped else vars(registry.import_module(str(path)))
    if "get_config" not in defined:
        raise UsageError(f"{path}: it has no get_config(); define one that returns a ConfigDict")
    try:
        config = defined["get_config"](*([argument] if argument else []))
    except InputError:
        raise
    except Exception as error:
        raise UsageError(f"{registry.failure(path, error)}; fix the file") from error
    if not isinstance(config, ConfigDict):
        raise UsageError(f"{path}: get_config() gave {type(config).__name__}; return a ConfigDict")
    if shipped:
        config.recipe = f"{path.stem}:{argument or 'paper'}"
    return config


def is_file(spec: str) -> bool:
    return split_spec(spec)[0].endswith((".py", ".json"))


def split_spec(spec: str) -> tuple[str, str]:
    """The name or path, and the argument. A path may have colons of its own."""
    if spec.endswith((".py", ".json")):
        return spec, ""
    name, _, argument = spec.partition(".py:" if ".py:" in spec else ":")
    return name + ".py" * (".py:" in spec), argument


def resolve(
    spec: Spec, overrides: Mapping[str, Any] | None = None, source: Config | None = None
) -> ConfigDict:
    """A run's config. Overrides are values, or text as on the command line.

    With `init_from`, the config's `fine_tuning` section and that model's architecture come before them, and
    before what a user's file changes in its recipe. If given, `source` is that model's config.
    """
    config, overrides = load(spec) if isinstance(spec, str) else copy.deepcopy(spec), overrides or {}
    check_types(config, overrides)
    own = changes_to_recipe(config) if config.get("init_from") or overrides.get("init_from") else {}
    fine_tuning = _take_section(config, "fine_tuning")
    override(config, overrides)
    if config.get("init_from"):
        override(config, fine_tuning)
        _take_architecture(config, source)
        override(config, {key: x for key, x in own.items() if key in flatten(config)} | dict(overrides))
    for name, method in registry.components("method").items():
        if not registry.is_shipped(method) and not flatten(config).get(f"{name}.enabled"):
            _take_section(config, name)  # so that the run loads without that method's code
    return config.lock()


def changes_to_recipe(config: ConfigDict) -> dict[str, Any]:
    """What a user has changed in the shipped recipe that their config began as, if it began as one."""
    if not config.get("recipe"):
        return {}
    shipped = neutral_values(config) | flatten(load(config.recipe))
    return {key: x for key, x in flatten(config).items() if key not in shipped or shipped[key] != x}


def filled(stored: Config, like: ConfigDict) -> ConfigDict:
    """A stored config with the keys that `like` has gained since."""
    values, neutral = flatten(stored), neutral_values(stored)
    values = migrations.as_trained(values, neutral)
    return unflatten(migrations.with_later_keys(values, flatten(like), neutral))


def _from_json(path: Path) -> ConfigDict:
    try:
        values = flatten(json.loads(path.read_bytes()))
        neutral = neutral_values(unflatten(values))
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise UsageError(f"{path}: it holds no config ({error}); write one with `amt-jax config`") from None
    whole = migrations.with_later_keys(values, neutral, neutral)
    sections = {key[:i] for key in whole for i, x in enumerate(key) if x == "."}
    for key in sorted(whole.keys() & sections):
        wanted = f"one value, such as {neutral[key]!r}" if key in neutral else "its keys, in braces"
        raise UsageError(f"{path}: config.{key} has the wrong form; give {wanted}")
    # JSON may write 1.0 as 1, and a key keeps its type.
    return unflatten(
        {
            key: float(x) if (type(neutral.get(key)), type(x)) == (float, int) else x
            for key, x in whole.items()
        }
    )


def _take_section(config: ConfigDict, name: str) -> dict[str, Any]:
    if name not in config:
        return {}
    section = flatten(config[name])
    with config.unlocked():
        del config[name]
    return section


def _take_architecture(config: ConfigDict, source: Config | None) -> None:
    from amt_jax.storage.stored import read_config

    theirs = source or read_config(config.init_from)
    if theirs["model"]["name"] != config.model.name:
        raise UsageError(
            f"config.init_from: {config.init_from} is a {theirs['model']['name']} model, and this config "
            f"trains a {config.model.name}; use the config that it was trained with, or warm_start"
        )
    whole, before = filled(theirs, config), flatten(config)
    with config.unlocked():
        for section in _ARCHITECTURE:
            config[section] = whole[section]
        if whole.reconstruction.enabled:
            config.reconstruction.model = whole.reconstruction.model
    replaced = [key for key, value in flatten(config).items() if before.get(key, value) != value]
    if replaced and not (config.get("recipe") or source):
        _log.warning(
            "config.init_from brings its own %s; to keep yours, use warm_start instead", ", ".join(replaced)
        )
