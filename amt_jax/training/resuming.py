"""A run goes on with the config that it stored, whatever later releases do to keys and recipes."""

import dataclasses
import json
import logging
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from amt_jax.configs.defaults import INCIDENTAL, MACHINE
from amt_jax.configs.keys import flatten, neutral_values
from amt_jax.configs.loading import Spec, filled, resolve
from amt_jax.data.store import agree
from amt_jax.errors import InputError, UsageError
from amt_jax.host import processes
from amt_jax.host.buckets import anywhere
from amt_jax.host.files import write_text
from amt_jax.host.own_code import edited_since_import, fingerprint
from amt_jax.storage import migrations
from amt_jax.storage import workdir as layout
from amt_jax.training.build import own_components

DECODING = ("decoding", "chunks", "sampler")  # the sections that only transcribing reads
# The keys and sections that a resumed run may change, since checkpoints and data stay what they were.
_FREE = (
    *(*INCIDENTAL, "steps", "eval_every"),
    *("optimizer.learning_rate", "adversarial.learning_rate", *DECODING),
)
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Origin:
    """The config's values before any override, so that a later command can detect edits to its file."""

    recipe_steps: int
    file_values: dict[str, Any] = dataclasses.field(default_factory=dict)  # those that are the user's own


def config_for(spec: Spec, overrides: Mapping[str, Any], workdir: str) -> tuple[ConfigDict, Origin]:
    """The config that `train` runs.

    Where a run has begun, that is its stored config with the overrides, and with what the user has edited in
    a file of their own. A run that was cut short by overriding `steps` goes on to its recipe's without that.
    """
    stored = processes.on_first(lambda: layout.begun_config(workdir))
    asked = resolve(spec, overrides, stored)
    file_values = _users_values(resolve(spec, {}, stored or asked), {}, stored or asked)
    if stored is None:
        others = {key: value for key, value in overrides.items() if key != "steps"}
        return asked, Origin(resolve(spec, others, asked).get("steps"), file_values)

    run = layout.read_json(workdir, layout.RUN)
    recorded = flatten(run.get("file_values", {}))
    edited = {key: x for key, x in file_values.items() if key not in recorded or recorded[key] != x}
    origin = Origin(edited.get("steps", run.get("recipe_steps", stored["steps"])), file_values)
    config = asked
    if _same_recipe(stored, asked):
        config = filled(stored, asked)
        config.steps = max(config.steps, origin.recipe_steps)
        unedited = {key: x for key, x in file_values.items() if key not in (*edited, *overrides, *MACHINE)}
        wanted = _users_values(asked, overrides, stored)
        with config.unlocked():
            config.update_from_flattened_dict(
                {k: x for k, x in wanted.items() if (k, x) not in unedited.items()}
            )
        config.recipe = asked.recipe
    _refuse_changes(workdir, stored, config)
    return config.lock(), origin


def record_run(
    workdir: str, config: ConfigDict, fingerprints: dict[str, str], origin: Origin, code: str = ""
) -> None:
    """Records the run's config, data and code. Raises if they contradict the checkpoints already there.

    `code` is the digest of the code that is about to train. `run.json` lists all such digests, with "" for
    releases that recorded none.
    """
    folder, trained_by, own = anywhere(workdir), [], fingerprint(own_components(config))
    if config.data.workers and (files := edited_since_import(own_components(config))):
        raise InputError(
            f"{files[0]}: it has changed since it was imported, and workers would load that; start again"
        )
    if (folder / layout.CONFIG).exists():
        stored, run = layout.read_config(workdir), layout.read_json(workdir, layout.RUN)
        if layout.steps(workdir, layout.CHECKPOINTS) or any(layout.steps(workdir, layout.BEST)):
            _refuse_changes(workdir, stored, config)
            layout.require_same_code(workdir, own, "use another workdir")
            if own and layout.own_code(workdir) is None:
                _log.warning("%s has no record of your code; it is taken to be what trained it", workdir)
            for name, begun_on in run["data"].items():
                if not agree(fingerprints.get(name, ""), begun_on):
                    raise InputError(f"{workdir}: the dataset {name} has changed since; use another workdir")
            for key, change in _changes(stored, config).items():
                _log.log(logging.DEBUG if key == "recipe" else logging.INFO, change)
            trained_by = layout.trained_by(workdir)
        else:  # an earlier attempt may have scored its starting weights, which are not this run's
            (folder / layout.METRICS).unlink(missing_ok=True)
            (folder / layout.BEST).rmtree(missing_ok=True)
    if code and max(layout.steps(workdir, layout.CHECKPOINTS), default=0) < config.steps:
        trained_by = list(dict.fromkeys([*trained_by, code]))
    run = {"format_version": layout.FORMAT_VERSION, "data": fingerprints, "trained_by": trained_by}
    if own:
        write_text(folder / layout.CODE, json.dumps(own))
    write_text(folder / layout.RUN, json.dumps(run | dataclasses.asdict(origin)))
    write_text(folder / layout.CONFIG, json.dumps(config.to_dict(), indent=2) + "\n")


def _changes(stored: Mapping[str, Any], config: ConfigDict) -> dict[str, str]:
    old, new = flatten(filled(stored, config)), flatten(filled(config.to_dict(), config))
    return {
        key: f"config.{key} was {old.get(key)!r} and is now {new.get(key)!r}"
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
    }


def _refuse_changes(workdir: str, stored: Mapping[str, Any], config: ConfigDict) -> None:
    changes = [x for key, x in _changes(stored, config).items() if not {key, key.split(".")[0]} & set(_FREE)]
    if changes:
        more = f", and {len(changes) - 4} more" if len(changes) > 4 else ""
        recipe = stored.get("recipe", "")
        began = f"it began as {recipe}: " if recipe not in ("", config.get("recipe")) else ""
        raise UsageError(
            f"{workdir}: {began}{', '.join(changes[:4])}{more}; undo that, or use another workdir"
        )


def _same_recipe(stored: Mapping[str, Any], asked: ConfigDict) -> bool:
    """Two configs that began as no shipped recipe count as one, if they have the same front end and model."""
    if not asked.get("recipe"):
        return not stored.get("recipe") and all(
            stored[x]["name"] == asked[x].name for x in ("frontend", "model")
        )
    return migrations.began_as(
        flatten(stored), neutral_values(asked) | flatten(asked), neutral_values(stored)
    )


def _users_values(
    asked: ConfigDict, overrides: Mapping[str, Any], source: Mapping[str, Any]
) -> dict[str, Any]:
    """The overrides, and what a user's file changes in the shipped recipe that it starts from, if any."""
    if not asked.get("recipe"):
        return flatten(asked)
    known = flatten(resolve(asked.recipe))
    same = {key: value for key, value in overrides.items() if key in known}  # one key may follow another
    same |= {"init_from": asked.init_from} if asked.model.name == known["model.name"] else {}
    shipped = flatten(resolve(asked.recipe, same, source))
    given = {*overrides, *MACHINE, *(["init_from"] if asked.init_from else [])}
    return {
        key: value
        for key, value in flatten(asked).items()
        if key in given or key not in shipped or shipped[key] != value
    }
