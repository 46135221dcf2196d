"""The sibling of `general` that gives each instrument a part, and hears drums. `paper` is a round of the
bundled weights' training; `docs/band.md` has its data, cost and scores.

amt-jax train --config band --workdir runs/band
"""

from ml_collections import ConfigDict

from amt_jax.configs import load


def get_config(size: str = "paper") -> ConfigDict:
    config = load(f"general:{size}")
    config.frontend.name, config.model.name, config.codec.name = "transients", "band", "parts"
    config.model.update(pedal=False, timbre_channels=128, drum_channels=32)
    del config.loss.weights["held"], config.loss.weights["pedal"]
    config.loss.weights.update(
        family=15.0, instrument=0.15, drum_onset=0.5, drum_variant=0.5, drum_velocity=1.0
    )

    if size == "paper":
        config.base = "band"
        config.data.update(train="synthetic/stems:0.97,synthetic/drums:0.03", by_length=False)
        config.data.validation = "synthetic/stems"
        config.mix.update(stems=6, solo=0.35, overlay_chance=0.45)
        config.mix.overlay = "folder/voice:0.66,folder/violinists:0.15,maps:0.15,folder/grands:0.04"
        config.mix.overlay_programs = "53,40,0,0"
        config.augment.update(pitch_shift=3, reverb=0.25, echoes=0.2, compression=0.3, noise=0.5)
        config.loss.weights.bend = 4.0
        config.update(batch_size=4, steps=8_000, log_every=50, checkpoint_every=250, eval_every=8_000)
        config.optimizer.update(learning_rate=1.6e-3, cooldown=0.6, average=0.995)
        config.optimizer.learning_rate_scales = "drums:3"
        config.decoding.update(onset_threshold=0.35, shortest_note=0.03)
        config.codec.drum_thresholds = (1.2, 1.25, 1.1, 1.0, 1.1)
        config.validation.update(metric="part_f1,drum_f1", recordings=20)
        config.fine_tuning.update(data={"validation": ""}, validation={"metric": "note_f1"})
        config.fine_tuning.mix = {"stems": 0, "overlay": "", "overlay_programs": ""}
    elif size == "small":
        config.model.update(paired_channels=48, dilations=(1, 2, 1, 2), timbre_channels=64, drum_channels=16)
        config.data.train = "synthetic/stems"
        config.mix.stems = 4
    else:
        config.model.update(paired_channels=16, timbre_channels=8, drum_channels=4)
    return config
