"""The bundled piano model. `docs/model-card.md` has its data, cost and scores, and the exact commands that
made the bundled weights.

amt-jax train --config piano --workdir runs/piano
"""

from ml_collections import ConfigDict

from amt_jax.configs import load


def get_config(size: str = "paper") -> ConfigDict:
    config = load(f"light:{size}")
    if size == "paper":
        config.model.update(paired_channels=80, dilations=(1, 2, 4, 1, 2, 1))
        config.loss.weights.update(onset=9.0, offset=3.0, velocity=8.0, pedal=0.05)
        config.data.update(train="maps:0.3,synthetic/rendered:0.7", frames=144)
        config.update(batch_size=8, steps=10_000, checkpoint_every=500, eval_every=2_500)
        # The rate falls later, in recipes/piano-finish.sh.
        config.optimizer.update(learning_rate=3e-3, weight_decay=0.03, cooldown=0.0, average=0.998)
        config.chunks.overlap = 128
        config.decoding.update(frame_threshold=0.25, offset_threshold=0.5)
        config.decoding.update(held_threshold=0.6, pedal_threshold=0.4)
        config.fine_tuning.update(batch_size=4)
        config.fine_tuning.optimizer.cooldown = 0.5
    elif size == "small":
        config.model.update(paired_channels=48, dilations=(1, 2, 1, 2))
    else:
        config.model.paired_channels = 16
    return config
