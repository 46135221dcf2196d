"""ReconVAT (Cheuk, Herremans and Su 2021), on MAPS with MAESTRO's audio. Its note F1 on MAPS is 0.640.

amt-jax train --config reconvat --workdir runs/reconvat
"""

from ml_collections import ConfigDict

from amt_jax.configs.defaults import defaults, following, shrink


def get_config(size: str = "paper") -> ConfigDict:
    config = defaults("paper")
    config.frontend = ConfigDict({"name": "mel"})
    config.model = ConfigDict({"name": "unet", "channels": 16, "context": "attention", "units": 0})
    config.reconstruction.update(enabled=True, score_second_pass=False)
    config.reconstruction.model.context = "attention"
    config.vat.update(enabled=True, statistics="all_passes", probe="authors")
    config.initial_weights = "authors"
    config.rolls.timing = "authors"
    config.data.update(train="maps", unlabelled="maestro/v2-audio")
    config.update(batch_size=1, steps=200_000, eval_every=2_000)
    # Eight unlabelled crops beside the one labelled. Beside a larger batch, as many as that has.
    config.vat.batch_size = following(config, "batch_size", lambda labelled: 8 if labelled == 1 else 0)
    config.optimizer.update(learning_rate=1e-3, decay_rate=0.98, decay_every=1_000)
    config.decoding.rule = "runs"

    if size == "small":
        shrink(config, size)
        config.model.update(channels=2, units=32)
        config.vat.update(batch_size=4, probe="plain")
        config.steps = 400
    elif size != "paper":
        shrink(config, size)
        config.model.update(channels=2, units=4)
        config.batch_size = 1
    return config
