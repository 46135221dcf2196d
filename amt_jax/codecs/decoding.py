"""Piano rolls back to notes, block by block, so that a long recording's rolls are never held whole."""

from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float

from amt_jax.codecs.events import Decoding, Event, to_notes
from amt_jax.codecs.marks import RULES, Marks, key_rises, pedal_moves
from amt_jax.codecs.rolls import PEDAL_ROLLS, Grid, HostRolls
from amt_jax.notes.notes import Notes

_HELD = 8  # frames: those whose marks are still open, and the earlier ones that they depend on
_ORDER = ("pedal", "key_up", "note_off", "note_on", "bend")  # within a frame
_FARTHEST_MOVE = 2  # semitones, from one seat to the next
_TAKEN_OVER = 0.4  # the least activation of the next seat

# The frame that settles it, its own row, its place in `_ORDER`, and its time, key and strength.
_Mark = tuple[int, int, int, float, int, float]


class Decoder:
    """Turns consecutive blocks of activations into events. Where the blocks are cut makes no difference.

    An event is told a frame or a few after its own. `to_notes` does all that needs what comes later
    still: `shortest_note`, `mean_velocity`, `monophonic`, and making the notes' ends agree with the pedal.
    """

    def __init__(self, grid: Grid, decoding: Decoding) -> None:
        self._grid, self._decoding = grid, decoding
        self._held: HostRolls = {}
        self._frames = 0
        self._sounding: dict[int, int] = {}  # each note's pitch, by its seat, which `curves` explains
        self._pressed: set[int] = set()

    def push(self, block: HostRolls) -> list[Event]:
        """The events that this block settles. Those of one key are in order."""
        held = self._held or {name: np.zeros((_HELD, x.shape[1]), np.float32) for name, x in block.items()}
        rolls = {name: np.concatenate([held[name], block[name]]) for name in held}
        rule = RULES[self._decoding.rule]
        starts, stops = rule.find(rolls, self._decoding)
        marks = [
            *self._settled(stops, rule.delay + 1, "note_off"),
            *self._settled(starts, rule.delay, "note_on"),
        ]
        events = []
        if rolls.keys() >= set(PEDAL_ROLLS):
            marks += self._settled(key_rises(rolls, self._decoding, starts[0]), rule.delay, "key_up")
            marks += self._settled(pedal_moves(rolls, self._decoding), rule.delay, "pedal")
            events += [] if self._held else [Event("pedal", 0.0)]  # so that one never pressed is known too
        if self._decoding.bends and "bend" in rolls:
            every_frame = np.ones((len(rolls["bend"]), 1), bool)
            marks += self._settled((every_frame, -0.5, 0.0), rule.delay + 1, "bend")
        self._held = {name: roll[-_HELD:] for name, roll in rolls.items()}
        self._frames += len(block["frame"])
        return events + [event for mark in sorted(marks) for event in self._follow(mark, rolls)]

    def _follow(self, mark: _Mark, rolls: HostRolls) -> Iterator[Event]:
        """What a mark means, given the keys that are down and the notes that sound."""
        _, row, turn, time, key, strength = mark
        if (kind := _ORDER[turn]) == "pedal":
            yield Event("pedal", max(time, 0.0), 0, strength)
        elif kind == "bend":
            for seat, pitch in self._sounding.items():
                bend = float(rolls["bend"][row, seat - self._grid.lowest])
                yield Event("bend", time, pitch, seat - pitch + bend)
        elif kind == "key_up":
            if key in self._pressed:
                self._pressed.remove(key)
                yield Event("key_up", time, key, strength)
        elif kind == "note_on":
            if self._decoding.lowest <= key <= self._decoding.highest:
                for seat in [seat for seat, pitch in self._sounding.items() if key in (seat, pitch)]:
                    yield self._ended(seat, time)
                self._sounding[key] = key
                self._pressed.add(key)
                yield Event("note_on", max(time, 0.0), key, strength)
        elif key in self._sounding:
            may_move = "bend" in rolls and not strength
            soon = rolls["frame"][row : row + 2]  # two keys may share the frame of the move
            if may_move and (free := self._next_seat(key, soon.max(axis=0))) is not None:
                self._sounding[free] = self._sounding.pop(key)
            else:
                yield self._ended(key, time)

    def _ended(self, seat: int, time: float) -> Event:
        pitch = self._sounding.pop(seat)
        self._pressed.discard(pitch)
        return Event("note_off", time, pitch)

    def _next_seat(self, seat: int, frame: Float[np.ndarray, " pitch"]) -> int | None:
        """Where a note that fades has gone: to a key nearby that sounds, and was never struck."""
        near = range(seat - _FARTHEST_MOVE, seat + _FARTHEST_MOVE + 1)
        levels = {
            key: frame[key - self._grid.lowest]
            for key in near
            if key not in self._sounding and 0 <= key - self._grid.lowest < len(frame)
        }
        return max((key for key in levels if levels[key] > _TAKEN_OVER), key=levels.__getitem__, default=None)

    def finish(self) -> list[Event]:
        """Ends every note, as silence would."""
        return (
            self.push({name: np.zeros_like(roll) for name, roll in self._held.items()}) if self._held else []
        )

    def _settled(self, marks: Marks, delay: int, kind: str) -> list[_Mark]:
        """The marks that the newest frames settle."""
        mask, first = marks[0], _HELD - delay
        row, key = np.nonzero(mask[first : len(mask) - delay])
        shift, strength = (np.broadcast_to(x, mask.shape)[row + first, key] for x in marks[1:])
        frame = self._frames - delay + row
        time = (frame + shift.astype(np.float64)) * self._grid.seconds
        turn = np.full_like(row, _ORDER.index(kind))
        columns = row, row + first, turn, time, key + self._grid.lowest, strength
        return list(zip(*(column.tolist() for column in columns), strict=True))


def events(blocks: Iterable[HostRolls], grid: Grid, decoding: Decoding) -> Iterator[Event]:
    """Each event as soon as the blocks so far settle it."""
    decoder = Decoder(grid, decoding)
    for block in blocks:
        yield from decoder.push(block)
    yield from decoder.finish()


def decode(blocks: Iterable[HostRolls], grid: Grid, decoding: Decoding) -> Notes:
    """The notes in consecutive blocks of activations."""
    return to_notes(events(blocks, grid, decoding), decoding)
