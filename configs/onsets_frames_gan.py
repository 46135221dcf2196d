"""Onsets and Frames with the adversarial loss (Kim and Bello 2019). Their note F1 on MAESTRO v1 is 0.956.

amt-jax train --config onsets_frames_gan --workdir runs/gan
"""

from ml_collections import ConfigDict

from amt_jax.configs import load


def get_config(size: str = "paper") -> ConfigDict:
    config = load(f"onsets_frames:{size}")
    config.adversarial.enabled = True
    return config
