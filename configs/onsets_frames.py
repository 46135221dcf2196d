"""Onsets and Frames as Kim and Bello (2019) train it. Their note F1 on MAESTRO v1 is 0.942.

amt-jax train --config onsets_frames --workdir runs/onsets_frames
"""

from ml_collections import ConfigDict

from amt_jax.configs import defaults


def get_config(size: str = "paper") -> ConfigDict:
    config = defaults(size)
    config.frontend = ConfigDict({"name": "mel", "style": "onsets_frames"})
    config.model = ConfigDict({"name": "onsets_frames", "channels": 48, "width": 768, "dropout": 0.5})
    config.optimizer.update(learning_rate=6e-4, decay_rate=0.98, decay_every=10_000, clip_norm=3.0)
    config.validation.training_recordings = 32 if size == "paper" else 2  # for the generalisation gap
    if size == "paper":
        config.data.train = "maestro/v1"
        config.validation.metric = "note_f1,frame_f1"
    elif size == "small":
        config.steps = 1_000
        config.model.update(channels=2, width=128, dropout=0.0)
        config.optimizer.learning_rate = 0.01
    else:
        config.model.update(channels=2, width=16)
    return config
