"""Builds a pipeline from the sections of a config, which name only what is listed here."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from amt_jax.audio.frontends.cqt import ConstantQ
from amt_jax.audio.frontends.log_frequency import LogFrequency
from amt_jax.audio.frontends.mel import Mel
from amt_jax.audio.frontends.regions import Regions
from amt_jax.audio.frontends.trailing import Trailing
from amt_jax.errors import unknown
from amt_jax.models.diffroll import DiffRoll
from amt_jax.models.invariant import Invariant
from amt_jax.models.onsets_frames import OnsetsFrames
from amt_jax.models.piano import Piano
from amt_jax.models.pipeline import Network, Pipeline
from amt_jax.models.unet import Reconstructor, UNetTranscriber
from amt_jax.notes.rolls import Grid

Config = Mapping[str, Any]

FRONTENDS: dict[str, type] = {
    "mel": Mel,
    "cqt": ConstantQ,
    "log_frequency": LogFrequency,
    "trailing": Trailing,
    "regions": Regions,
}
MODELS: dict[str, type] = {
    "onsets_frames": OnsetsFrames,
    "unet": UNetTranscriber,
    "diffroll": DiffRoll,
    "invariant": Invariant,
    "piano": Piano,
}


def build_pipeline(config: Config) -> Pipeline:
    frontend = _named("front end", FRONTENDS, config["frontend"])
    grid = Grid(frontend.hop_length / frontend.sample_rate, **config["rolls"])
    settings = config["reconstruction"]
    reconstructor = Reconstructor(frontend.bounded, **settings["model"]) if settings["enabled"] else None
    return Pipeline(
        frontend=frontend,
        network=Network(_named("model", MODELS, config["model"], pitches=grid.pitches), reconstructor),
        grid=grid,
        score_second_pass=settings["score_second_pass"],
        dtype=config["dtype"],
        remat=config["remat"],
    )


def default_arguments(config: Any) -> dict[str, dict[str, Any]]:
    """What the front end and the model take for a key that their section lacks."""

    def of(chosen: type | None) -> dict[str, Any]:
        fields = dataclasses.fields(chosen) if chosen else ()
        return {field.name: field.default for field in fields if field.default is not dataclasses.MISSING}

    return {
        "frontend": of(FRONTENDS.get(config["frontend"]["name"])),
        "model": of(MODELS.get(config["model"]["name"])),
    }


def _named(kind: str, classes: dict[str, type], section: Config, **given: Any) -> Any:
    if section["name"] not in classes:
        raise unknown(kind, section["name"], classes)
    chosen = classes[section["name"]]
    # JSON turns tuples into lists, which modules cannot hash.
    arguments = {k: tuple(v) if isinstance(v, list) else v for k, v in section.items() if k != "name"}
    fields = [field.name for field in dataclasses.fields(chosen)]
    for key in arguments.keys() - fields:
        raise unknown(f"key for the {kind} {section['name']}:", key, fields)
    return chosen(**arguments, **given)
