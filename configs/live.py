"""The causal sibling of `light`, for `amt-jax listen`. `paper` is the recipe of the bundled weights;
`docs/live.md` has its data, cost and scores.

amt-jax train --config live --workdir runs/live
"""

from ml_collections import ConfigDict

from amt_jax.configs import load


def get_config(size: str = "paper") -> ConfigDict:
    config = load(f"light:{size}")
    config.frontend.update(name="trailing", look_ahead=1_024)
    config.model.update(causal=True, overview=False, pedal=False)
    config.chunks.update(frames=512, overlap=96)  # half of which covers all that a frame remembers
    config.decoding.update(shortest_note=0.0, mean_velocity=0)  # which would have to wait
    config.augment.cut = 0.0  # what comes later cannot reach back
    config.loss.level_weight = 0.2

    if size == "paper":
        config.model.update(channels=32, dilations=(1, 1, 2, 4, 8))
        config.data.update(
            train="maps:0.4,synthetic/rendered:0.5,folder/grands:0.1", validation="folder/grands"
        )
        config.data.frames = 94
        config.fine_tuning.data = {"validation": ""}  # the user's own
        config.augment.update(reverb=0.6, echoes=0.5)
        config.decoding.update(onset_threshold=0.45, frame_threshold=0.1)
        config.update(steps=4_000, checkpoint_every=200, eval_every=1_000)
    elif size == "smoke":
        config.chunks.update(frames=128, overlap=32)
    return config
