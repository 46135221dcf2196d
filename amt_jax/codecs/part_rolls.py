"""The codec of `band`: piano rolls for the notes, and more rolls that say who plays them."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.codecs.assigning import Evidence, along_lines, assign, heard_families
from amt_jax.codecs.events import Decoding, Event
from amt_jax.codecs.marks import centres, mean_around
from amt_jax.codecs.piano_rolls import PianoRolls
from amt_jax.codecs.rolls import Grid, HostRolls
from amt_jax.notes.general_midi import FAMILIES
from amt_jax.notes.instruments import DRUM_KEYS, DRUMS, FAMILY_OF, INSTRUMENTS, Instrument
from amt_jax.registry import register

_NARROW = ("instrument", "drum_onset", "drum_variant", "drum_velocity")  # rolls that are kept whole
_HIT_SECONDS = 0.1
_FEWEST_HITS = 4
_FIFTH = 7
_STRAY = 0.1  # the share of a part's notes that may be false, or another instrument's


@register("codec", "parts")
@dataclasses.dataclass(frozen=True)
class PartRolls(PianoRolls):
    """The instruments are decided once, from the whole recording, so its events all come at the end.

    Attributes:
        drum_thresholds: For kick, snare, hi-hat, toms and cymbals, as shares of `decoding.onset_threshold`.
        family_cost: The nats for each note that a further family must gain.
    """

    drum_thresholds: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0, 1.0)
    family_cost: float = 0.02

    def events(self, blocks: Iterable[HostRolls], grid: Grid, decoding: Decoding) -> Iterator[Event]:
        evidence, narrow = Evidence(grid), list[HostRolls]()

        def pitched() -> Iterator[HostRolls]:
            for block in blocks:
                evidence.add(block)
                narrow.append({name: block[name] for name in _NARROW})
                yield {name: x for name, x in block.items() if name not in (*_NARROW, "family")}

        notes = _by_note(super().events(pitched(), grid, decoding), decoding.shortest_note)
        if not narrow:
            return
        rolls = {name: np.concatenate([block[name] for block in narrow]) for name in _NARROW}
        named, one_line = decoding.families, decoding.monophonic and not (decoding.families or decoding.parts)
        if notes and named != ["drums"]:
            onset, offset, pitch = np.array([(x[0].time, x[-1].time, x[0].pitch) for x in notes]).T
            shares = evidence.shares(onset, offset, pitch.astype(int))
            in_line, cost = (
                along_lines(shares, onset, offset, pitch),
                np.inf if one_line else self.family_cost,
            )
            playing = np.isin(list(FAMILIES), named) if named else heard_families(in_line, cost)
            for family, own in enumerate(assign(shares, in_line, playing).T):
                if own.any():
                    player = _instrument(family, rolls["instrument"], onset[own] / grid.seconds, pitch[own])
                    if own.all() and not named:
                        own = ~_is_noise(pitch, player)
                    yield from (x._replace(part=player.part) for i in np.flatnonzero(own) for x in notes[i])
        if "drums" in named or not (named or one_line):
            yield from self._hits(rolls, grid, decoding.onset_threshold, sure=bool(named))

    def _hits(self, rolls: HostRolls, grid: Grid, threshold: float, sure: bool) -> Iterator[Event]:
        """Unless it is `sure` that drums play, a stray hit or two are taken for knocks and plosives."""
        onset, variant, velocity = (np.pad(rolls[name], ((1, 1), (0, 0))) for name in _NARROW[1:])
        struck, shift = centres(onset, threshold * np.array(self.drum_thresholds))
        if not sure and centres(onset, max(threshold, 0.8))[0].sum() < _FEWEST_HITS:
            return
        is_variant, strength = mean_around(variant, onset) > 0.5, mean_around(velocity, onset)
        for drum, (usual, variants) in enumerate(DRUM_KEYS):
            (frames,) = struck[:, drum].nonzero()
            times = np.maximum(frames - 1 + shift[frames, drum].astype(float), 0) * grid.seconds
            ends = np.minimum(times + _HIT_SECONDS, np.append(times, np.inf)[1:])
            for frame, time, end in zip(frames, times.tolist(), ends.tolist(), strict=True):
                key = variants[0] if variants and is_variant[frame, drum] else usual
                yield Event("note_on", time, key, float(strength[frame, drum]), DRUMS)
                yield Event("note_off", end, key, part=DRUMS)


def _by_note(events: Iterable[Event], shortest: float) -> list[list[Event]]:
    """Each note's events, from its `note_on` to its `note_off`, in the order of the onsets."""
    notes: list[list[Event]] = []
    sounding: dict[int, list[Event]] = {}
    for event in events:
        if event.type == "note_on":
            sounding[event.pitch] = []
        if event.pitch in sounding:
            sounding[event.pitch].append(event)
            if event.type == "note_off":
                notes.append(sounding.pop(event.pitch))
    return sorted((x for x in notes if x[-1].time - x[0].time >= shortest), key=lambda x: x[0].time)


def _instrument(
    family: int,
    roll: Float[np.ndarray, "time instrument"],
    frames: Float[np.ndarray, " note"],
    pitch: Float[np.ndarray, " note"],
) -> Instrument:
    """The family's likeliest just after its notes begin, among those that can reach nearly all of them."""
    votes = roll[np.minimum(frames.astype(int) + 2, len(roll) - 1)].mean(axis=0)
    lowest, highest = np.transpose([instrument.compass for instrument in INSTRUMENTS])
    reached = ((pitch[:, None] >= lowest) & (pitch[:, None] <= highest)).mean(axis=0)
    related = np.equal(FAMILY_OF, family)
    able = related & (reached >= reached[related].max() - _STRAY)
    return INSTRUMENTS[np.argmax(np.where(able, votes, -1))]


def _is_noise(pitch: Float[np.ndarray, " note"], soloist: Instrument) -> Bool[np.ndarray, " note"]:
    """Odd notes far below a soloist's reach are hum, or a thump. Many would mean that the name is wrong."""
    below = pitch < soloist.compass[0] - _FIFTH
    return below & (below.mean() < _STRAY / 2)
