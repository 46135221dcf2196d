"""The keys that every config has. `docs/training.md` explains them.

A stored run that lacks a key is given its default, so a new key's default must change nothing.
"""

import dataclasses
import types
from collections.abc import Callable
from typing import Any

from ml_collections import ConfigDict, FieldReference

from amt_jax import registry
from amt_jax.codecs.events import Decoding
from amt_jax.data.augment import Augmentation
from amt_jax.data.mixing import Mixing
from amt_jax.errors import UsageError, unknown

SIZES = ("paper", "small", "smoke")
# The keys that describe the machine and not the run, and so always follow the command.
MACHINE = ("mesh.fsdp", "data.workers", "remat", "profile", "deterministic")
# The keys that change where or how fast a run goes, but not its result.
INCIDENTAL = (*MACHINE, "recipe", "data.dir", "log_every", "checkpoint_every", "keep.latest", "keep.every")


def defaults(size: str) -> ConfigDict:
    """What the systems have in common.

    Args:
        size: `paper`, `small` or `smoke`.

    Returns:
        A new config, to which a file adds `frontend`, `model` and its own recipe. Each registered method
        has a section in it, and is off.
    """
    config = ConfigDict(
        {
            "recipe": "",
            "seed": 0,
            "steps": 1_000_000,
            "batch_size": 8,
            "accumulate": 1,
            "log_every": 100,
            "checkpoint_every": 1_000,
            "eval_every": 10_000,
            "dtype": "float32",
            "remat": False,
            "profile": False,
            "initial_weights": "own",
            "init_from": "",
            "base": "",
            "warm_start": "",
            "freeze": "",
            "deterministic": False,
            "keep": {"latest": 3, "every": 0},
            "mesh": {"fsdp": 1},
            "data": {
                "dir": "",
                "train": "maps",
                "validation": "",
                "unlabelled": "",
                "labels": "stored",
                "frames": 640,
                "by_length": False,
                "exact_shares": False,
                "resident": False,
                "workers": 0,
            },
            "augment": dataclasses.asdict(Augmentation()),
            "mix": dataclasses.asdict(Mixing()),
            "codec": {"name": "rolls"},
            "rolls": {"lowest": 21, "pitches": 88, "timing": "rounded"},
            "loss": {
                "criterion": "cross_entropy",
                "weights": {"onset": 1.0, "offset": 1.0, "frame": 1.0, "velocity": 1.0},
                "level_weight": 1.0,
            },
            "optimizer": {
                "name": "adam",
                "learning_rate": 6e-4,
                "warmup_steps": 0,
                "decay_rate": 1.0,
                "decay_every": 10_000,
                "decay_at": (),
                "cooldown": 0.0,
                "cosine": False,
                "clip_norm": 0.0,
                "momentum": 0.9,
                "weight_decay": 0.0,
                "average": 0.0,
                "learning_rate_scales": "",
                "weight_decay_scales": "",
            },
            "sampler": {"kind": "ddpm", "steps": 200, "guidance": 0.5, "seed": 0},
            "chunks": {"frames": 640, "overlap": 320, "join": "hamming"},
            "decoding": dataclasses.asdict(Decoding()),
            "validation": {
                "metric": "note_f1",
                "recordings": 0,
                "training_recordings": 0,
                "seconds": 0.0,
                "loss_batches": 0,
            },
            "fine_tuning": {},
        }
    )
    for name, method in registry.components("method").items():
        if name in config or name in ("model", "frontend"):
            raise UsageError(f"config.{name} is taken; register the method under another name")
        config[name] = {"enabled": False, **registry.settings(method)}
    if size != "paper":
        shrink(config, size)
    return config


def shrink(config: ConfigDict, size: str) -> None:
    """Takes a paper's recipe to the batches, data and schedule that all systems share at a reduced size."""
    if size not in SIZES:
        raise unknown("size", size, SIZES)
    config.update(batch_size=8, eval_every=200, initial_weights="own")
    config.data.unlabelled = ""
    config.mix.update(stems=0, overlay="", overlay_programs="")
    if size == "small":
        config.update(log_every=20, checkpoint_every=200)
        config.data.update(train="maps", frames=32)
        config.optimizer.update(name="muon", learning_rate=0.01, warmup_steps=30, cooldown=0.4)
        config.adversarial.channels = 8
        config.reconstruction.model.update(channels=2, units=32)
        config.chunks.update(frames=32, overlap=16)
        config.validation.update(metric="frame_f1", recordings=0, seconds=20.0)
    else:
        config.update(steps=4, log_every=1, checkpoint_every=50)
        config.data.update(train="synthetic/smoke", frames=16)
        config.adversarial.channels = 2
        config.reconstruction.model.update(channels=2, units=4)
        config.sampler.steps = 4
        config.chunks.update(frames=64, overlap=16)
        config.validation.update(recordings=2, seconds=3.0)


def following(config: ConfigDict, key: str, function: Callable[[Any], Any]) -> FieldReference:
    """A value that is a function of another key's, even after an override, until it is set itself."""
    return FieldReference(config.get_ref(key), op=types.SimpleNamespace(fn=function, args=()))
