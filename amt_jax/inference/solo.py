"""What `auto` hears a solo with: `general`, which is the better at its notes, and `band`, which names it."""

import jax

from amt_jax.models.building import build_pipeline
from amt_jax.storage.stored import StoredModel

_FAMILY_COST = 0.2  # so that it stays one part, unless another instrument is beyond doubt


def named(general: StoredModel, band: StoredModel) -> StoredModel:
    """`band`, with `general`'s weights and thresholds for the notes. It has the same layers, but no pedal."""
    theirs, own = (model.variables["params"]["transcriber"] for model in (general, band))
    layers = {name: theirs.get(name, layer) for name, layer in own.items()}
    layers["heads"] = jax.tree.map(lambda x: x[:-1], theirs["heads"])  # the last is `held`
    codec = band.config["codec"] | {"family_cost": _FAMILY_COST}
    config = band.config | {"decoding": general.config["decoding"], "codec": codec}
    return StoredModel(config, build_pipeline(config), {**band.variables, "params": {"transcriber": layers}})
