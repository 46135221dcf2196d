"""The narrow, quick sibling of `piano`, and the recipe that the other bundled models build on. `paper` made
the bundled weights; `docs/model-card.md` has their data, cost and scores.

amt-jax train --config light --workdir runs/light
"""

from ml_collections import ConfigDict

from amt_jax.configs.defaults import defaults, shrink


def get_config(size: str = "paper") -> ConfigDict:
    config = defaults("paper")
    windows = (1024, 2048, 4096)
    config.frontend = ConfigDict({"name": "log_frequency", "windows": windows, "novelty_windows": windows})
    config.model = ConfigDict({"name": "piano", "channels": 48, "dilations": (1, 1, 2, 4, 8, 16)})
    config.model.update(paired_channels=0, overview=True, pedal=True)
    config.rolls.timing = "fractional"
    config.loss.weights.update(onset=6.0, offset=2.0, frame=1.0, velocity=4.0, held=0.7, pedal=0.03)
    config.loss.level_weight = 0.01
    config.data.update(train="maps:0.3,synthetic/rendered:0.6,folder/grands:0.1", frames=125, by_length=True)
    config.augment.update(pitch_shift=2, detune=0.3, gain=(-16.0, 22.0), equaliser=0.8, band_limit=0.15)
    config.augment.update(reverb=0.45, echoes=0.4, compression=0.15, noise=0.7, silence=0.02, cut=0.1)
    config.update(batch_size=4, steps=8_400, checkpoint_every=300, eval_every=2_100)
    config.optimizer.update(name="muon", learning_rate=6e-3, momentum=0.95, weight_decay=0.01, clip_norm=1.0)
    config.optimizer.update(warmup_steps=50, cooldown=0.6, average=0.995)
    config.chunks.update(frames=640, overlap=112, join="trim")
    config.decoding.update(rule="peaks", onset_threshold=0.55, frame_threshold=0.15, offset_threshold=0.7)
    config.decoding.update(pedal_threshold=0.35, shortest_note=0.03, mean_velocity=68)
    config.validation.update(metric="note_f1,note_offset_f1", recordings=16, seconds=30.0)
    config.fine_tuning.update(steps=300, log_every=20, checkpoint_every=100, eval_every=100)
    config.fine_tuning.optimizer = {"learning_rate": 1e-3, "warmup_steps": 20}

    if size == "small":
        config.frontend.novelty_windows = ()
        config.model.update(channels=32, dilations=(1, 1, 2, 4, 8), overview=False, pedal=False)
        config.loss.weights.update(onset=4.0, velocity=2.0)
        config.data.update(train="maps", frames=93)
        config.augment.update(pitch_shift=1, reverb=0.6, echoes=0.5, cut=0.0)
        config.update(steps=800, log_every=20, checkpoint_every=200, eval_every=400)
        config.chunks.update(frames=512, overlap=76)
        config.adversarial.channels = 8
        config.reconstruction.model.update(channels=2, units=32)
    elif size != "paper":
        shrink(config, size)
        config.frontend.novelty_windows = (1024,)
        config.model.update(channels=16, dilations=(1, 2))
        config.loss.weights.update(onset=4.0, velocity=2.0)
        config.augment.update(pitch_shift=1, cut=0.0)
        config.optimizer.update(warmup_steps=0, cooldown=0.0, average=0.0)
        config.chunks.update(frames=128, overlap=32)
        config.fine_tuning = {}
    return config
