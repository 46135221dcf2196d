"""Pianos made of decaying modes. Each seed builds another, from a small upright to a concert grand."""

import dataclasses

import numpy as np
from jaxtyping import Float

from amt_jax.audio.sources import Signal
from amt_jax.notes.notes import LOWEST_KEY, Notes
from amt_jax.notes.pitches import to_hertz
from amt_jax.synthesis.dampers import UNPEDALLED, Dampers
from amt_jax.synthesis.keyboard import HIGHEST_KEY, Modes, loudness, play, ring

Partials = Float[np.ndarray, " partial"]

PARTIALS = 60
BODY_MODES = 48
VELOCITIES_PER_LAYER = 12
LONGEST_SECONDS = 16.0


def render(notes: Notes, rate: int, seed: int = 0, dampers: Dampers = UNPEDALLED) -> Signal:
    rng = np.random.default_rng(seed)
    piano = _Piano.draw(rng)
    keys_db = rng.normal(0, 1.2, 128) + np.interp(np.arange(128), [30, 60, 96], rng.normal([-2, 0, 0], 2.5))
    gains = 10 ** (keys_db[notes.pitch] / 20) * (notes.velocity / 80) ** rng.uniform(-0.3, 0.6)

    def strike(pitch: int, layer: int, length: int) -> Signal:
        # A key keeps its strings and its hammer, however hard it is played.
        key_rng = np.random.default_rng([seed, pitch])
        return piano.strike(pitch, (layer + 0.5) * VELOCITIES_PER_LAYER, rate, key_rng, length)

    layers = notes.velocity // VELOCITIES_PER_LAYER
    return play(notes, rate, strike, layers, gains, 2 ** rng.uniform(-1, 1.2), rng.uniform(0, 0.9), dampers)


@dataclasses.dataclass(frozen=True)
class _Piano:
    bass_stiffness: float  # the lowest key's inharmonicity, which is greater on short strings
    stretch_cents: float
    unison_cents: float
    hammer_hertz: float  # where a middle key's spectrum bends down, at a middle velocity
    hammer_order: float
    board_hertz: float  # the soundboard radiates little below this
    roughness_db: float  # of the soundboard's response
    decay: float  # of middle C's prompt sound, in nepers a second
    thump_db: float
    body_hertz: Float[np.ndarray, " mode"]

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "_Piano":
        def between(low: float, high: float) -> float:
            return float(low * (high / low) ** rng.random())

        return cls(
            bass_stiffness=between(6e-5, 9e-4),
            stretch_cents=rng.uniform(3, 28),
            unison_cents=between(0.4, 3),
            hammer_hertz=between(550, 1500),
            hammer_order=rng.uniform(2, 3.6),
            board_hertz=between(70, 240),
            roughness_db=rng.uniform(3, 7),
            decay=between(0.9, 2.6),
            thump_db=rng.uniform(-26, -12),
            body_hertz=50 * 60 ** rng.random(BODY_MODES),
        )

    def strike(self, pitch: int, velocity: float, rate: int, rng: np.random.Generator, length: int) -> Signal:
        strings, body = self._strings(pitch, velocity, rng), self._body(pitch, rng)
        longest = round(LONGEST_SECONDS * rate)
        wave = ring(strings, max(min(length, longest), rate // 4), rate)
        wave /= loudness(wave, rate) or 1.0
        thump = ring(body, rate // 4, rate)
        thump_db = self.thump_db + np.interp(pitch, [LOWEST_KEY, 64, HIGHEST_KEY], [-3, 0, 16])
        wave[: len(thump)] += thump * (10 ** (thump_db / 20) / loudness(thump, rate))
        # A hammer stays longer on a string that is heavy, or softly struck.
        contact = round(rate * 0.004 * 2 ** ((60 - pitch) / 36) * (64 / max(velocity, 20)) ** 0.5) + 1
        wave[:contact] *= np.linspace(0, 1, contact)[: len(wave)]
        wave[longest - rate :] *= np.linspace(1, 0, rate)[: max(len(wave) - longest + rate, 0)]
        return wave

    def _strings(self, pitch: int, velocity: float, rng: np.random.Generator) -> Modes:
        """Three modes a partial: the prompt sound, and two slow ones that beat."""
        number = np.arange(1, PARTIALS + 1)
        # The treble's term is the fit of Rigaud, David and Daudet (2013).
        stiffness = np.exp(0.0926 * pitch - 13.64) + self.bass_stiffness * np.exp(0.05 * (LOWEST_KEY - pitch))
        stiffness *= rng.lognormal(0, 0.15)
        cents = self.stretch_cents * np.clip((pitch - 64) / 44, -1, 1) ** 3 + rng.normal(0, 2)
        first = to_hertz(pitch + cents / 100)
        hertz = first * number * np.sqrt((1 + stiffness * number**2) / (1 + stiffness))

        bend = self.hammer_hertz * 2 ** ((pitch - 60) / 40) * (velocity / 64) ** 0.9 * rng.lognormal(0, 0.12)
        heights = (np.abs(np.sin(np.pi * number / rng.uniform(7, 10))) + 0.1) / number**0.7
        heights *= _low_pass(hertz / bend, self.hammer_order) * _low_pass(self.board_hertz / hertz, 2.5)
        heights *= 10 ** (rng.normal(0, self.roughness_db, PARTIALS) / 20)

        shape = (3, PARTIALS)
        detuning = rng.normal(0, self.unison_cents, (3, 1)) + rng.normal(0, 0.4, shape)
        decay = self.decay * (np.sqrt(hertz * first) / 262) ** 0.6 + (hertz / 3000) ** 2
        return Modes(
            hertz=(hertz * 2 ** (detuning / 1200)).ravel(),
            heights=(heights * [[1], [0.25], [0.15]] * rng.lognormal(0, 0.35, shape)).ravel(),
            decays=(decay * [[1.3], [0.35], [0.2]] * rng.lognormal(0, 0.4, shape)).ravel(),
            phases=(rng.uniform(0, 2 * np.pi, PARTIALS) + rng.normal(0, 0.7, shape)).ravel(),
        )

    def _body(self, pitch: int, rng: np.random.Generator) -> Modes:
        """The knock of the key and the hammer, which has no pitch."""
        heights = rng.rayleigh(1, BODY_MODES) * _low_pass(self.body_hertz / (500 * 2 ** (pitch / 90)), 1.5)
        decays = 18 * (self.body_hertz / 100) ** 0.35
        return Modes(self.body_hertz, heights, decays, rng.uniform(0, 2 * np.pi, BODY_MODES))


def _low_pass(ratio: Partials, order: float) -> Partials:
    return (1 + ratio**2) ** (-order / 2)
