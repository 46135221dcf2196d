"""The translation-invariant network of Thickstun et al. (2018). Its average precision on MusicNet is 0.765.

amt-jax train --config invariant --workdir runs/invariant
"""

from ml_collections import ConfigDict

from amt_jax.configs.defaults import defaults, shrink


def get_config(size: str = "paper") -> ConfigDict:
    config = defaults("paper")
    config.frontend = ConfigDict({"name": "regions", "filters": "log", "count": 512})
    config.frontend.update(cosine_window=True, compress=True, floor=1e-14)
    config.model = ConfigDict({"name": "invariant", "layers": "invariant", "deviation": 1e-4})
    config.model.update(learned_filters=512, hidden=512, span=128, layer2=128, layer3=256)
    config.rolls.update(lowest=0, pitches=128, timing="instant")
    config.loss.criterion = "summed_squared"
    config.data.update(train="musicnet/44k", frames=1, resident=True)
    config.update(batch_size=150, steps=110_000)
    config.optimizer.update(name="sgd", learning_rate=1e-5, momentum=0.95, average=0.9998)
    config.chunks.update(frames=128, overlap=0)
    config.decoding.update(rule="runs", frame_threshold=0.4)
    config.validation.update(metric="frame_f1", seconds=90.0)

    if size == "small":
        shrink(config, size)
        config.model.update(learned_filters=128, hidden=128, layer2=8, layer3=16, deviation=3e-3)
        config.data.frames = 1
        config.update(batch_size=32, steps=600)
        config.optimizer.update(name="adam", learning_rate=5e-4, momentum=0.9, average=0.99)
        config.chunks.update(frames=128, overlap=0)
    elif size != "paper":
        shrink(config, size)
        config.frontend.count = 32
        config.model.update(learned_filters=32, hidden=8, span=8, layer2=2, layer3=4, deviation=1e-2)
        config.data.frames = 1
        config.chunks.update(frames=128, overlap=0)
    return config
