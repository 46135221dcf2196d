"""Onsets and Frames as Kim and Bello (2019) train it. Their note F1 on MAESTRO v1 is 0.942.

amt-jax train --config onsets_frames --workdir runs/onsets_frames
"""

from ml_collections import ConfigDict

from amt_jax.configs.defaults import defaults, shrink


def get_config(size: str = "paper") -> ConfigDict:
    config = defaults("paper")
    config.frontend = ConfigDict({"name": "mel", "style": "onsets_frames"})
    config.model = ConfigDict({"name": "onsets_frames", "channels": 48, "width": 768, "dropout": 0.5})
    config.initial_weights = "authors"
    config.rolls.timing = "authors"
    config.data.train = "maestro/v1"
    config.update(batch_size=8, steps=1_000_000)
    config.optimizer.update(learning_rate=6e-4, decay_rate=0.98, decay_every=10_000, clip_norm=3.0)
    config.validation.metric = "note_f1,frame_f1"
    config.validation.training_recordings = 32  # for the generalisation gap

    if size == "small":
        shrink(config, size)
        config.model.update(channels=2, width=128, dropout=0.0)
        config.steps = 1_000
        config.validation.training_recordings = 2
    elif size != "paper":
        shrink(config, size)
        config.model.update(channels=2, width=16)
        config.validation.update(metric="note_f1", training_recordings=2)
    return config
