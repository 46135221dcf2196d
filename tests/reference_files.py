"""The published systems at full size, and the outputs of their authors' code with seeded weights."""

import json

import numpy as np

from amt_jax.audio.frontends.cqt import ConstantQ
from amt_jax.audio.frontends.mel import Mel
from amt_jax.codecs.rolls import Grid
from amt_jax.models.diffroll import DiffRoll
from amt_jax.models.onsets_frames import OnsetsFrames
from amt_jax.models.pipeline import Pipeline
from amt_jax.models.reconstruction import Reconstructor
from amt_jax.models.unet import UNetTranscriber


def pipeline_of(frontend, transcriber, reconstructor=None):
    grid = Grid(frontend.hop_length / frontend.sample_rate, pitches=transcriber.pitches)
    return Pipeline(frontend, transcriber, grid, reconstructor)


PIPELINES = {
    "onsets_frames": pipeline_of(Mel(style="onsets_frames"), OnsetsFrames(88)),
    "unet_reconstruction_mel": pipeline_of(Mel(style="unet"), UNetTranscriber(88), Reconstructor(True)),
    "unet_reconstruction_cqt": pipeline_of(ConstantQ(), UNetTranscriber(88), Reconstructor(True)),
    "reconvat": pipeline_of(
        Mel(style="unet"), UNetTranscriber(88, context="attention"), Reconstructor(True, context="attention")
    ),
    "diffroll": pipeline_of(Mel(style="diffroll"), DiffRoll(88)),
}


def reference_tensors(shared, name):
    """The state dictionary of a real checkpoint, with its counters and front-end buffers."""
    listing = json.loads((shared / "reference" / f"{name}.json").read_text())
    tensors = {key: np.zeros(3, "f") for key in listing["other_keys_in_a_checkpoint"]}
    for entry in listing["tensors"]:
        values = np.random.RandomState(entry["seed"]).uniform(entry["low"], entry["high"], entry["shape"])
        tensors[entry["name"]] = values.astype("f")
        if entry["name"].endswith("running_var"):
            tensors[entry["name"].replace("running_var", "num_batches_tracked")] = np.array(7)
    return tensors


def reference_outputs(shared, name):
    with np.load(shared / "reference" / f"{name}.npz") as arrays:
        return dict(arrays)
