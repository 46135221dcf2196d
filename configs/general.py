"""The sibling of `light` for other instruments and the voice. `paper` is the recipe of the bundled weights;
`docs/general.md` has its data, cost and scores.

amt-jax train --config general --workdir runs/general
"""

from ml_collections import ConfigDict

from amt_jax.configs import load


def get_config(size: str = "paper") -> ConfigDict:
    config = load(f"light:{size}")
    config.decoding.rule = "wavering"
    config.augment.detune = 0.05  # a singer's notes already lie anywhere within their semitones
    config.loss.weights.update(offset=3.0, frame=1.5, velocity=1.0, held=0.2, pedal=0.01)

    if size == "paper":
        config.base = "light"
        config.data.train = (
            "synthetic/ensembles:0.62,folder/voice:0.17,folder/violin:0.07,"
            "synthetic/rendered:0.1,folder/grands:0.04"
        )
        config.augment.update(pitch_shift=3, reverb=0.4, echoes=0.3, silence=0.01)
        config.update(steps=4_000, eval_every=4_000)
        config.optimizer.update(learning_rate=4e-3, cooldown=0.7)
        config.decoding.update(onset_threshold=0.45, offset_threshold=0.5, shortest_note=0.05)
    return config
