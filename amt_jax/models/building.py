"""Builds a pipeline from the sections of a config, which name only registered components."""

from collections.abc import Mapping
from typing import Any

from amt_jax import registry
from amt_jax.codecs.rolls import Grid
from amt_jax.errors import require_positive
from amt_jax.models.pipeline import Pipeline
from amt_jax.models.reconstruction import Reconstructor


def build_pipeline(config: Mapping[str, Any]) -> Pipeline:
    frontend = registry.make("frontend", config["frontend"])
    require_positive("frontend", frontend, "sample_rate", "hop_length")
    grid = Grid(frontend.hop_length / frontend.sample_rate, **config["rolls"])
    redrawing = config["reconstruction"]
    return Pipeline(
        frontend=frontend,
        model=registry.make("model", config["model"], pitches=grid.pitches),
        grid=grid,
        reconstructor=Reconstructor(frontend.bounded, **redrawing["model"]) if redrawing["enabled"] else None,
        score_second_pass=redrawing["score_second_pass"],
        dtype=config["dtype"],
        remat=config["remat"],
        frames=config["data"]["frames"],
        own_codec=registry.make("codec", config.get("codec", {"name": "rolls"})),
    )
