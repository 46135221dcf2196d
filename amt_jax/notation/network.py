"""The two networks: one picks a passage's metre and tempo, and the other places each chord and note."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from amt_jax.notation.metre import METRES
from amt_jax.notation.outputs import CHORD_HEADS, NOTE_HEADS


class BothWays(nn.Module):
    """A gated recurrent unit in each direction. Its state is cleared where `mask` is 0."""

    width: int

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch chord _"], mask: Float[Array, "batch chord 1"]
    ) -> Float[Array, "batch chord _"]:
        x, mask = x.swapaxes(0, 1), mask.swapaxes(0, 1)
        states = []
        for name in ("forward", "backward"):
            kernel = self.param(name, nn.initializers.orthogonal(), (self.width, 3 * self.width))

            def step(state: Array, now: tuple[Array, Array], kernel: Array = kernel) -> tuple[Array, Array]:
                given, kept = jnp.split(now[0], 3, axis=-1), jnp.split(state @ kernel, 3, axis=-1)
                reset, keep = _gate(given[0] + kept[0]), _gate(given[1] + kept[1] + 1)
                state = now[1] * (keep * state + (1 - keep) * jnp.tanh(given[2] + reset * kept[2]))
                return state, state

            inputs, start = nn.Dense(3 * self.width)(x), jnp.zeros((x.shape[1], self.width))
            states.append(jax.lax.scan(step, start, (inputs, mask), reverse=name == "backward")[1])
        return jnp.concatenate(states, axis=-1).swapaxes(0, 1)


def _gate(x: Array) -> Array:
    return 0.5 + 0.5 * jnp.tanh(0.5 * x)  # the logistic function, in the form that a CPU computes fastest


class BeatModel(nn.Module):
    """Notes are pooled into chords, which recurrent layers read both ways.

    Gives the logits of each of `CHORD_HEADS` for each chord, and of each of `NOTE_HEADS` for each note.
    """

    width: int = 144
    state: int = 96
    layers: int = 3
    note_width: int = 64
    dropout: float = 0.0

    @nn.compact
    def __call__(
        self,
        notes: Float[Array, "batch note _"],
        chord_of: Int[Array, "batch note"],  # past the last chord for a note that is padding
        chords: Float[Array, "batch chord _"],
        hints: Float[Array, "batch chord _"],
        mask: Float[Array, "batch chord 1"],
    ) -> dict[str, Float[Array, "batch _ _"]]:
        drop = nn.Dropout(self.dropout, broadcast_dims=(1,), deterministic=False)
        notes = nn.relu(nn.Dense(self.note_width)(notes))
        pooled = jax.vmap(lambda x, at: jax.ops.segment_sum(x, at, chords.shape[1]))(notes, chord_of)
        x = mask * nn.Dense(self.width)(jnp.concatenate([drop(chords), jnp.log1p(pooled), hints], axis=-1))

        padded = jnp.pad(x, ((0, 0), (1, 1), (0, 0)))
        beside = jnp.concatenate([padded[:, :-2], x, padded[:, 2:]], axis=-1)
        x += nn.Dense(self.width)(nn.relu(nn.Dense(self.width)(beside)))
        for _ in range(self.layers):
            x += nn.Dense(self.width)(drop(BothWays(self.state)(nn.RMSNorm()(x), mask)))
        x = nn.RMSNorm()(x)

        context = jax.vmap(lambda x, at: x.at[at].get(mode="clip"))(nn.Dense(self.note_width)(x), chord_of)
        notes = nn.relu(nn.Dense(self.note_width)(notes) + context)
        notes = nn.relu(nn.Dense(self.note_width)(notes))
        return _heads(x, CHORD_HEADS) | _heads(notes, NOTE_HEADS)


def _heads(x: Array, widths: dict[str, int]) -> dict[str, Array]:
    return {name: nn.Dense(width, name=name)(x) for name, width in widths.items()}


class PulseModel(nn.Module):
    """Judges every tempo with the same few weights, so that it cannot learn pieces by heart.

    Its members each learn by themselves. One alone often takes the beat at half or twice its pace.
    """

    width: int = 64
    members: int = 4

    @nn.compact
    def __call__(
        self, echoes: Float[Array, "passage period _"]
    ) -> Float[Array, "member passage period metre"]:
        """Log-probabilities, over period and metre together."""
        guesses = []
        for _ in range(self.members):
            x = nn.gelu(nn.Dense(self.width)(echoes))
            x += nn.gelu(nn.Dense(self.width)(x))
            guesses.append(nn.Dense(len(METRES))(x))
        return jax.nn.log_softmax(jnp.stack(guesses), axis=(-2, -1))
