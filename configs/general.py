"""The sibling of `piano` for other instruments and the voice. `paper` is the recipe of the bundled weights;
`docs/general.md` has its data, cost and scores.

amt-jax train --config general --workdir runs/general
"""

from ml_collections import ConfigDict

from amt_jax.configs import load


def get_config(size: str = "paper") -> ConfigDict:
    config = load(f"light:{size}")
    config.model.bends = True
    config.decoding.rule = "wavering"
    config.augment.detune = 0.05  # a singer's notes already lie anywhere within their semitones
    config.loss.weights.update(offset=3.0, frame=1.5, velocity=1.0, held=0.2, pedal=0.01, bend=1.5)

    if size == "paper":
        config.base = "piano"
        config.model.update(load("piano").model)
        config.data.train = (
            "synthetic/ensembles:0.6,folder/voice:0.27,folder/violin:0.04,maps:0.07,folder/grands:0.02"
        )
        config.augment.update(pitch_shift=4, reverb=0.35, echoes=0.3, silence=0.01, clipping=0.04)
        config.update(steps=10_000, eval_every=10_000)
        config.optimizer.update(learning_rate=3e-3, weight_decay=0.03)
        config.chunks.overlap = 128
        config.decoding.update(
            onset_threshold=0.45, frame_threshold=0.25, offset_threshold=0.5, shortest_note=0.045
        )
    return config
