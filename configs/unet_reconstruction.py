"""The U-net transcriber with spectrogram reconstruction (Cheuk et al. 2020), on MAPS.

amt-jax train --config unet_reconstruction --workdir runs/unet
"""

from ml_collections import ConfigDict

from amt_jax.configs.defaults import defaults, shrink


def get_config(size: str = "paper") -> ConfigDict:
    config = defaults("paper")
    config.frontend = ConfigDict({"name": "mel"})
    config.model = ConfigDict({"name": "unet", "channels": 16, "context": "lstm", "units": 0})
    config.reconstruction.enabled = True
    config.initial_weights = "authors"
    config.rolls.timing = "authors"
    config.data.train = "maps"
    config.update(batch_size=32, steps=2_000 * (139 // 32), eval_every=500)  # 2,000 epochs
    config.optimizer.update(learning_rate=6e-4, decay_rate=0.98, decay_every=10_000)
    config.decoding.rule = "runs"

    if size == "small":
        shrink(config, size)
        config.model.update(channels=2, units=64)
        # Both passes share the batch statistics, so the second fails until the redrawing looks real.
        config.reconstruction.model.update(channels=4, units=96)
        config.reconstruction.spectrogram_weight = 10.0
        config.steps = 600
    elif size != "paper":
        shrink(config, size)
        config.model.update(channels=2, units=4)
    return config
