"""What a user would not expect of how a MIDI file is read."""

import collections
import re
from collections.abc import Iterator

import numpy as np

from amt_jax.notes import midi_controls, pedal, smf
from amt_jax.notes.midi_controls import Played

_SOSTENUTO = 66
# Words that tell apart the tracks of one player, or that name nothing.
_PARTS = r"left|right|hand|[lr]h|upper|lower|treble|staff|stave|voice|part|track|untitled|[lr]"
_NAMES_SHOWN = 4


def remarks(sequence: smf.Sequence, messages: smf.Messages, played: Played) -> Iterator[str]:
    if not len(played.start) and (drums := len(smf.strikes(sequence.merged()))):
        yield (
            f"all its {drums:,} notes are on the drum channel (10), which is left out; "
            "if they are pitched, move them to another channel"
        )
    if held := _held_by_sostenuto(messages, played, sequence.end):
        yield (
            f"the sostenuto pedal (controller {_SOSTENUTO}) is not applied, as is usual in scoring; "
            f"it would lengthen {held:,} of the notes"
        )
    for channel, names in _instruments_by_channel(sequence).items():
        if len(names) > 1:
            shown = ", ".join(repr(name[:30]) for name in names[:_NAMES_SHOWN])
            yield (
                f"the tracks {shown} share channel {channel % smf.CHANNELS + 1}, so they have one pedal and "
                "one program, and none counts as drums; give each instrument its own channel"
            )


def _held_by_sostenuto(messages: smf.Messages, played: Played, end: int) -> int:
    """It holds the notes whose keys are down as it is pressed."""
    moves, count = midi_controls.pedal_moves(messages, _SOSTENUTO, end), 0
    for channel in np.unique(moves[:, 2]):
        down, up = np.append([-1, -1], pedal.changes(moves, channel)).reshape(-1, 2).T
        own = played.channel == channel
        press = np.searchsorted(down, played.release[own]) - 1
        count += int(np.sum((played.start[own] <= down[press]) & (played.end[own] < up[press])))
    return count


def _instruments_by_channel(sequence: smf.Sequence) -> dict[int, list[str]]:
    """The names of the tracks that play on each channel. A piano's two hands count once."""
    found: dict[int, dict[tuple[str, ...], str]] = collections.defaultdict(dict)
    for name, messages in sequence.tracks:
        words = tuple(
            word for word in re.findall(r"[^\W\d_]+", name.lower()) if not re.fullmatch(_PARTS, word)
        )
        for channel in np.unique(smf.strikes(smf.pitched(messages))["channel"]).tolist() if words else ():
            found[channel].setdefault(words, name)
    return {channel: list(names.values()) for channel, names in found.items()}
