"""A run goes on with the config that it stored, whatever later releases do to keys and recipes."""

import json
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from amt_jax.configs.defaults import INCIDENTAL, MACHINE
from amt_jax.configs.loading import filled, flatten, neutral_values, resolve
from amt_jax.errors import InputError, UsageError
from amt_jax.host import processes
from amt_jax.host.buckets import anywhere
from amt_jax.host.files import write_text
from amt_jax.storage import workdir as layout

# The keys and sections that a resumed run may change, since checkpoints and data stay what they were.
_FREE = (
    *(*INCIDENTAL, "steps", "eval_every"),
    *("optimizer.learning_rate", "adversarial.learning_rate", "decoding", "chunks", "sampler"),
)
# The first release stored no `recipe`. These tell its configs apart, and the last one their sizes.
_TELLING = (
    *(
        "model.name",
        "model.context",
        "model.causal",
        "adversarial.enabled",
        "reconstruction.enabled",
        "vat.enabled",
    ),
    "adversarial.channels",
)


def config_for(spec: str, overrides: Mapping[str, Any], workdir: str) -> tuple[ConfigDict, int]:
    """The config that `train` runs, and the steps that its recipe has without an override.

    Where a run has begun, that is its stored config with what the user sets, on the command line or in a
    file of their own. A run that was cut short by overriding `steps` goes on to its recipe's without that.
    """
    stored = processes.on_first(lambda: layout.begun_config(workdir))
    if stored is None:
        plain = {key: value for key, value in overrides.items() if key != "steps"}
        return resolve(spec, overrides), resolve(spec, plain).get("steps")
    asked = resolve(spec, overrides, stored)
    recipe_steps = layout.read_json(workdir, layout.RUN).get("recipe_steps", stored["steps"])
    config = asked
    if _same_recipe(stored, asked):
        config = filled(stored, asked)
        config.steps = max(config.steps, recipe_steps)
        wanted = _users_values(asked, overrides, stored)
        with config.unlocked():
            config.update_from_flattened_dict(wanted)
        config.recipe = asked.recipe
    _refuse_changes(workdir, stored, config)
    return config.lock(), recipe_steps


def record_run(workdir: str, config: ConfigDict, fingerprints: dict[str, str], recipe_steps: int) -> None:
    """Writes what the run is, unless that contradicts the trained weights that are there."""
    folder = anywhere(workdir)
    if (folder / layout.CONFIG).exists():
        stored = layout.read_config(workdir)
        if layout.steps(workdir, layout.CHECKPOINTS) or any(layout.steps(workdir, layout.BEST)):
            _refuse_changes(workdir, stored, config)
            for name, fingerprint in layout.read_json(workdir, layout.RUN)["data"].items():
                if fingerprints.get(name) != fingerprint:
                    raise InputError(f"{workdir}: the dataset {name} has changed since; use another workdir")
        else:  # an earlier attempt may have scored its starting weights, which are not this run's
            (folder / layout.METRICS).unlink(missing_ok=True)
            (folder / layout.BEST).rmtree(missing_ok=True)
    run = {"format_version": layout.FORMAT_VERSION, "data": fingerprints, "recipe_steps": recipe_steps}
    write_text(folder / layout.RUN, json.dumps(run))
    write_text(folder / layout.CONFIG, json.dumps(config.to_dict(), indent=2) + "\n")


def _refuse_changes(workdir: str, stored: Mapping[str, Any], config: ConfigDict) -> None:
    old, new = flatten(filled(stored, config)), flatten(filled(config.to_dict(), config))
    changes = [
        f"config.{key} was {old.get(key)!r} and is now {new.get(key)!r}"
        for key in sorted(old.keys() | new.keys())
        if not {key, key.partition(".")[0]} & set(_FREE) and old.get(key) != new.get(key)
    ]
    if changes:
        more = f", and {len(changes) - 4} more" if len(changes) > 4 else ""
        began = f"it began as {old['recipe']}: " if old.get("recipe") not in ("", new.get("recipe")) else ""
        raise UsageError(
            f"{workdir}: {began}{', '.join(changes[:4])}{more}; undo that, or use another workdir"
        )


def _same_recipe(stored: Mapping[str, Any], asked: ConfigDict) -> bool:
    if not asked.get("recipe"):
        return False
    if "recipe" in stored:
        return bool(stored["recipe"] == asked.recipe)
    old, new = (neutral_values(config) | flatten(config) for config in (stored, asked))
    if (old.get("decoding.rule") == "wavering") != (new.get("decoding.rule") == "wavering"):
        return False  # `general`, which shares the architecture of `piano`
    if "paired_channels" in stored["model"] and old["model.paired_channels"] != new.get(
        "model.paired_channels"
    ):
        return False  # `light` and `piano`; a run from before that key is `piano`'s
    return all(old.get(key) == new.get(key) for key in _TELLING)


def _users_values(
    asked: ConfigDict, overrides: Mapping[str, Any], stored: Mapping[str, Any]
) -> dict[str, Any]:
    """The overrides, and what a user's file changes in the shipped recipe that it starts from."""
    known = flatten(resolve(asked.recipe))
    same = {key: value for key, value in overrides.items() if key in known}  # one key may follow another
    shipped = flatten(resolve(asked.recipe, {**same, "init_from": asked.init_from}, stored))
    given = {*overrides, *MACHINE, *(["init_from"] if asked.init_from else [])}
    return {
        key: value
        for key, value in flatten(asked).items()
        if key in given or key not in shipped or shipped[key] != value
    }
