"""DiffRoll (Cheuk et al. 2023). Its note F1 on MAESTRO v2 is 0.781.

amt-jax train --config diffroll --workdir runs/diffroll
"""

from ml_collections import ConfigDict

from amt_jax.configs.defaults import defaults, shrink


def get_config(size: str = "paper") -> ConfigDict:
    config = defaults("paper")
    config.frontend = ConfigDict({"name": "mel", "style": "diffroll"})
    config.model = ConfigDict({"name": "diffroll", "channels": 512, "depth": 15, "kernel_size": 9})
    config.model.update(dilations=(1,), kaiming=True)
    config.diffusion.enabled = True
    config.loss.criterion = "mean_squared"  # of the discriminative twin
    config.initial_weights = "authors"
    config.rolls.timing = "authors"  # their rolls; but their crops begin between frames, and ours on one
    config.data.train = "maestro/v2"
    config.update(batch_size=16, steps=152_500)  # 2,500 epochs, each with its last, partial batch
    config.optimizer.learning_rate = 1e-5
    config.decoding.rule = "runs"
    config.validation.update(recordings=32, seconds=60.0)  # a sample costs 400 passes

    if size == "small":
        shrink(config, size)
        config.model.update(channels=96, depth=3, kernel_size=3, kaiming=False)
        config.update(batch_size=16, steps=1_000)
        config.sampler.steps = 10
    elif size != "paper":
        shrink(config, size)
        config.model.update(channels=8, depth=2, kernel_size=3)
        config.optimizer.learning_rate = 1e-3
    return config
