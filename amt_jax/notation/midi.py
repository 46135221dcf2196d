"""MIDI whose bars lie under the notes as they were played."""

import io
import itertools
from collections.abc import Iterator

import mido
import numpy as np

from amt_jax.notation.keys import Key
from amt_jax.notation.layout import Layout
from amt_jax.notation.metre import Metre, metre_of
from amt_jax.notation.timeline import QUARTER, Timeline, beat_length, carried_on
from amt_jax.notes import smf
from amt_jax.notes.notes import Notes

Timed = tuple[int, mido.Message | mido.MetaMessage]

_DIVISION = 480
_SIXTEENTH = QUARTER // 4
_QUICKEST = 60 / 900  # seconds a quarter; sequencers take no quicker tempo
_AT_ONCE = 0.03  # a beat this near to the beginning is put on it


def to_midi(notes: Notes, layout: Layout) -> bytes:
    """Every note keeps its time, and the tempo changes on each beat so that the bars fit."""
    metres, ticks, seconds = _from_zero(layout.timeline)
    ticks = ticks * _DIVISION // QUARTER
    tempos = np.rint(1e6 * np.diff(seconds) / np.diff(ticks) * _DIVISION).astype(int).clip(1, 2**24 - 1)
    seconds = np.concatenate([[0], np.cumsum(tempos * np.diff(ticks)) / (1e6 * _DIVISION)])
    changes = np.flatnonzero(np.diff(tempos, prepend=0))
    conductor = [(int(ticks[i]), mido.MetaMessage("set_tempo", tempo=int(tempos[i]))) for i in changes]
    conductor += _signatures(metres, (layout.keys[:1] * len(metres) + layout.keys)[-len(metres) :])
    tracks = [_track(sorted(conductor, key=lambda timed: timed[0]))]

    has_pedal = notes.release is not None and notes.pedal is not None
    notes.save(plain := io.BytesIO(), pedal=has_pedal, format="mid")
    clock = smf.parse(plain.getvalue())
    for track in mido.MidiFile(file=io.BytesIO(plain.getvalue())).tracks:
        played = clock.seconds(np.cumsum([message.time for message in track]))
        timed = zip(np.rint(carried_on(played, seconds, ticks)).astype(int).tolist(), track, strict=True)
        tracks.append(
            _track([(tick, x) for tick, x in timed if x.type not in ("set_tempo", "time_signature")])
        )
    mido.MidiFile(ticks_per_beat=_DIVISION, tracks=tracks).save(file=(file := io.BytesIO()))
    return file.getvalue()


def _track(timed: list[Timed]) -> mido.MidiTrack:
    for (_, message), wait in zip(timed, np.diff([0, *(tick for tick, _ in timed)]).tolist(), strict=True):
        message.time = wait
    return mido.MidiTrack(message for _, message in timed)


def _signatures(metres: list[Metre], keys: list[Key]) -> Iterator[Timed]:
    barlines = itertools.accumulate((4 * _DIVISION * x.upper // x.lower for x in metres), initial=0)
    for bar, (tick, metre, key) in enumerate(zip(barlines, metres, keys, strict=False)):
        if bar == 0 or metre != metres[bar - 1]:
            fields = {"numerator": metre.upper, "denominator": metre.lower}
            yield (
                tick,
                mido.MetaMessage("time_signature", **fields, clocks_per_click=int(24 * metre.quarters)),
            )
        if bar == 0 or key != keys[bar - 1]:
            yield tick, mido.MetaMessage("key_signature", key=str(key))


def _from_zero(timeline: Timeline) -> tuple[list[Metre], np.ndarray, np.ndarray]:
    """Bars that begin with the recording, and the ticks and seconds of their beats.

    The time before the music fills whole bars, at whatever tempo that takes. Where it is too short for that,
    the first bar is a short one.
    """
    seconds = timeline.seconds(np.arange(len(timeline.beat_ticks)))
    first = int(np.searchsorted(seconds[:-1], -_AT_ONCE))
    dropped = timeline.bar_of(timeline.beat_ticks[first])
    metres, seconds = list(timeline.metres[dropped:]), seconds[first:]
    ticks = timeline.beat_ticks[first:] - timeline.bar_ticks[dropped]
    beat, missing = beat_length(metres[0]), int(ticks[0])
    bar, wait = metres[0].beats * beat, seconds[0] if seconds[0] > _AT_ONCE else 0
    lead = wait / (timeline.seconds(first + 1) - seconds[0]) * beat  # at the music's own pace

    bars = max(round((lead - missing) / bar), int(wait > 0 and not missing))
    if wait >= (missing + bars * bar) / QUARTER * _QUICKEST:
        metres, ticks = metres[:1] * bars + metres, ticks + bars * bar
    else:
        lead = _SIXTEENTH * max(round(lead / _SIXTEENTH), wait > 0)
        metres = [metre_of((lead + -missing % bar) // _SIXTEENTH), *metres[missing > 0 :]]
        ticks = ticks - missing + lead
    return metres, np.append(0, ticks[ticks > 0]), np.append(0, seconds[ticks > 0])
