"""The translation-invariant network of Thickstun et al. (2018). Its average precision on MusicNet is 0.765.

amt-jax train --config invariant --workdir runs/invariant
"""

from ml_collections import ConfigDict

from amt_jax.configs import defaults


def get_config(size: str = "paper") -> ConfigDict:
    config = defaults(size)
    config.frontend = ConfigDict(
        {
            "name": "regions",
            "filters": "log",
            "count": 512,
            "cosine_window": True,
            "compress": True,
            "floor": 1e-14,
        }
    )
    config.model = ConfigDict(
        {
            "name": "invariant",
            "layers": "invariant",
            "learned_filters": 512,
            "hidden": 512,
            "span": 128,
            "layer2": 128,
            "layer3": 256,
            "deviation": 1e-4,
        }
    )
    config.rolls.update(lowest=0, pitches=128, timing="instant")
    config.data.frames = 1
    config.loss.criterion = "summed_squared"
    config.optimizer.update(name="sgd", learning_rate=1e-5, momentum=0.95, average=0.9998)
    config.chunks.update(frames=128, overlap=0)
    config.decoding.update(rule="runs", frame_threshold=0.4)
    config.validation.metric = "frame_f1"
    if size == "paper":
        config.update(batch_size=150, steps=300_000)
        config.data.train = "musicnet/44k@test3"
        config.optimizer.update(learning_rate=1e-4, decay_rate=0.1**0.5, decay_every=100_000)
        config.validation.seconds = 90.0
    elif size == "small":
        config.update(batch_size=32, steps=600)
        config.model.update(learned_filters=128, hidden=128, layer2=8, layer3=16, deviation=3e-3)
        config.optimizer.update(name="adam", learning_rate=5e-4, momentum=0.9, average=0.99)
    else:
        config.frontend.count = 32
        config.model.update(learned_filters=32, hidden=8, span=8, layer2=2, layer3=4, deviation=1e-2)
    return config
