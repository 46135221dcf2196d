"""Who plays a key, from its own harmonics alone. So it can train on just the keys that sound."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from amt_jax.models.planes import GatedBlock, Harmonics, Levels, Mix, Planes
from amt_jax.notes.general_midi import FAMILIES
from amt_jax.notes.instruments import INSTRUMENTS

HARMONICS = (1 / 2, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 16)  # timbre lies higher up than pitch does
STRIDE = 8  # frames that get one answer
_REGISTERS = np.arange(1, 17, dtype=np.float32) * np.pi / 88  # cosines along the keyboard


class Timbre(nn.Module):
    """The logits of the families and of the instruments, for whole strides of frames."""

    channels: int
    pitches: int

    @nn.compact
    def __call__(self, levels: Levels, train: bool) -> list[Planes]:
        stem = Harmonics(stem_channels(self.channels), self.pitches, HARMONICS, name="stem")
        logits = Tone(self.channels, name="tone")(stem(halved(levels), train), jnp.arange(self.pitches))
        return [x.repeat(STRIDE, axis=2) for x in logits]


class Tone(nn.Module):
    """From the stem's pairs of frames, for any `keys`."""

    channels: int

    @nn.compact
    def __call__(self, x: Planes, keys: Int[Array, " key"]) -> list[Planes]:
        register = jnp.cos(_REGISTERS[:, None, None, None] * keys).astype(x.dtype)
        x = nn.relu(x + Mix(len(x), gain=0.3, name="register")(register))
        x = jnp.concatenate([x[:, :, i :: STRIDE // 2] for i in range(STRIDE // 2)])
        x = Mix(self.channels, name="input")(x)
        for i in range(3):
            x = GatedBlock(1, intervals=False, name=f"block{i}")(x)
        logits = Mix(len(FAMILIES) + len(INSTRUMENTS), gain=0.1, name="heads")(nn.relu(x))
        return jnp.split(logits - 2, [len(FAMILIES)])


def stem_channels(channels: int) -> int:
    return -(-3 * channels // 8)


def halved(levels: Levels) -> Levels:
    """The mean of each pair of frames, which are first filled up to whole strides."""
    levels = jnp.pad(levels, [(0, 0)] * 3 + [(0, -levels.shape[3] % STRIDE), (0, 0)])
    return (levels[:, :, :, 0::2] + levels[:, :, :, 1::2]) / 2
