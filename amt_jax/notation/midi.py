"""MIDI whose bars lie under the notes as they were played."""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from amt_jax.notation.keys import Key
from amt_jax.notation.metre import Metre, metre_of
from amt_jax.notation.timeline import QUARTER, Timeline, beat_length, carried_on
from amt_jax.notefiles import smf, smf_writing

_DIVISION = 480
_CONDUCTED = (smf.TEMPO, smf.TIME_SIGNATURE, smf.KEY_SIGNATURE)
_SIXTEENTH = QUARTER // 4
_QUICKEST = 60 / 900  # seconds a quarter; sequencers take no quicker tempo
_AT_ONCE = 0.03  # a beat this near to the beginning is put on it


def to_midi(played: smf.Sequence, timeline: Timeline, keys: list[Key]) -> bytes:
    """Every event keeps its track and its place in the bar. Unless steady, the tempo changes on each beat."""
    metres, ticks, seconds = _from_zero(timeline)
    ticks = ticks * _DIVISION // QUARTER
    tempos = np.rint(1e6 * np.diff(seconds) / np.diff(ticks) * _DIVISION).astype(int).clip(1, 2**24 - 1)
    if timeline.quarter:  # after the lead-in
        tempos[1:] = min(round(1e6 * timeline.quarter), 2**24 - 1)
    else:
        seconds = np.concatenate([[0], np.cumsum(tempos * np.diff(ticks)) / (1e6 * _DIVISION)])
    changes = np.flatnonzero(np.diff(tempos, prepend=0))
    conductor = [smf.Meta(int(ticks[i]), smf.TEMPO, int(tempos[i]).to_bytes(3)) for i in changes]
    conductor += _signatures(metres, (keys[:1] * len(metres) + keys)[-len(metres) :])

    def moved(old: ArrayLike) -> Int[np.ndarray, " event"]:
        return np.rint(carried_on(played.seconds(old), seconds, ticks)).astype(int)

    tracks: list[smf.Track] = []
    for messages, metas in played.tracks:
        (messages := messages.copy())["tick"] = moved(messages["tick"])
        kept = [meta for meta in metas if meta.kind not in _CONDUCTED]
        kept = [
            x._replace(tick=tick)
            for x, tick in zip(kept, moved([x.tick for x in kept]).tolist(), strict=True)
        ]
        tracks.append(
            smf.Track(messages, sorted(kept + conductor * (not tracks), key=lambda meta: meta.tick))
        )
    return smf_writing.to_bytes(tracks, _DIVISION)


def _signatures(metres: list[Metre], keys: list[Key]) -> Iterator[smf.Meta]:
    barlines = itertools.accumulate((4 * _DIVISION * x.upper // x.lower for x in metres), initial=0)
    for bar, (tick, metre, key) in enumerate(zip(barlines, metres, keys, strict=False)):
        if bar == 0 or metre != metres[bar - 1]:
            fields = [metre.upper, int(metre.lower).bit_length() - 1, int(24 * metre.quarters), 8]
            yield smf.Meta(tick, smf.TIME_SIGNATURE, bytes(fields))
        if bar == 0 or key != keys[bar - 1]:
            yield smf.Meta(tick, smf.KEY_SIGNATURE, bytes([key.fifths % 256, key.minor]))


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
