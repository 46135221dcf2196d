"""Any notes give a score that another program reads back whole."""

from xml.etree import ElementTree

import numpy as np
import pytest
from scores import check_bars
from toys import require_module, slow_except

import amt_jax
from amt_jax import Notes
from amt_jax.synthesis.compose import compose

METRES = [None, None, "3/4", "6/8", "2/2", "5/4", "7/8", "12/8", "3/8", "9/16", "1/4", "6/4", "5/16", "4/2"]


def any_notes(seed):
    """From a few slow notes to a hail of them, with chords, repeats, long holds and silences."""
    rng = np.random.default_rng(seed)
    count = rng.choice([2, 9, 40, 90])
    gaps = rng.exponential(rng.choice([0.03, 0.15, 0.6]), count) * rng.choice(
        [0, 1, 30], count, p=[0.3, 0.69, 0.01]
    )
    onset = gaps.cumsum() + rng.uniform(0, 3)
    pitch = rng.integers(*[(12, 128), (55, 80), (59, 63)][seed % 3], count)
    _, distinct = np.unique(np.column_stack([np.cumsum(gaps > 0.006), pitch]), axis=0, return_index=True)
    offset = onset + 0.001 + rng.exponential(rng.choice([0.05, 0.4, 3]), count)
    again = [
        min(onset[(pitch == key) & (onset > at)], default=np.inf)
        for at, key in zip(onset, pitch, strict=True)
    ]
    offset = np.minimum(offset, np.maximum(again, onset + 0.001))
    pedal = np.sort(rng.uniform(0, offset.max() + 1, 6)).reshape(-1, 2)
    return Notes(onset, offset, pitch, rng.integers(1, 128, count), pedal=pedal)[
        np.lexsort((pitch, onset)).argsort()[distinct]
    ]


@pytest.mark.parametrize("seed", slow_except(range(12), range(42)))
def test_music21_reads_back_every_pitch(seed, tmp_path):
    music21, notes = require_module("music21"), any_notes(seed)
    sheet = amt_jax.notate(
        notes,
        time=METRES[seed % 14],
        staves=[None, None, 1, 2][seed % 4],
        pickup=0.5 if seed % 5 == 0 else None,
    )
    check_bars(sheet)
    sheet.save(path := tmp_path / ("a.mxl" if seed % 2 else "a.musicxml"))
    read = music21.converter.parse(path, forceSource=True, storePickle=False).recurse().notes
    heads = [note for item in read for note in (item.notes if item.isChord else [item])]
    assert sorted(x.pitch.midi for x in heads if x.tie is None or x.tie.type == "start") == sorted(
        notes.pitch
    )

    sheet.save(tmp_path / "a.mid")
    again = amt_jax.read_notes(tmp_path / "a.mid")
    for pitch in set(notes.pitch):
        np.testing.assert_allclose(
            again.onset[again.pitch == pitch], notes.onset[notes.pitch == pitch], atol=0.01
        )


@pytest.mark.parametrize(
    "notes",
    [
        Notes([0], [0.001], [60], [80]),
        Notes([-2.5], [40], [127], [1]),
        Notes(np.zeros(88), np.ones(88), np.arange(21, 109), np.full(88, 90)),
        Notes([0, 0.5, 900, 900.5], [0.4, 1, 900.4, 901], [60, 62, 64, 65], [70] * 4),
        Notes(times := np.arange(200) / 100, times + 0.008, np.full(200, 60), np.full(200, 64)),
    ],
    ids=["an instant", "one long note", "a cluster", "a long silence", "one key at 100 Hz"],
)
def test_odd_pieces(notes):
    sheet = amt_jax.notate(notes)
    check_bars(sheet)
    assert sheet.notes == notes and len(sheet.barlines) > 1 and (np.diff(sheet.barlines) > 0).all()


def test_two_hours():
    minute = compose(0, 20)[:3]
    hours = np.repeat(np.arange(0, 7200, 45), 3)
    onset, offset, pitch, velocity = (
        np.tile(x, 160) for x in (minute.onset, minute.offset, minute.pitch, minute.velocity)
    )
    check_bars(sheet := amt_jax.notate(Notes(onset + hours, offset + hours, pitch, velocity)))
    assert sheet.barlines[-1] > 7155


def test_what_cannot_be_written_is_said(caplog):
    with pytest.raises(amt_jax.InputError, match="no notes"):
        amt_jax.notate(Notes.empty())
    with pytest.raises(amt_jax.InputError, match="in seconds"):
        amt_jax.notate(Notes([0, 240_000], [500, 240_500], [60, 62], [80, 80]))
    assert amt_jax.notate(Notes([0], [1], [5], [80])).notes.pitch == [17] and "below C0" in caplog.text


def test_a_key_that_one_part_strikes_twice_at_once_is_one_note():
    sheet = amt_jax.notate(Notes([0, 0, 1], [0.5, 1, 2], [60, 60, 62], [50, 70, 60]))
    assert sheet.notes == Notes([0, 1], [1, 2], [60, 62], [70, 60])


def test_a_title_stays_text(minuet, tmp_path):
    title = '</work-title><script>alert("&")</script> Für'
    sheet = amt_jax.notate(minuet, title=title + "\x00\udcff")
    sheet.save(tmp_path / "a.svg")
    assert ElementTree.fromstring(sheet.musicxml).findtext("work/work-title").strip() == title
    picture = ElementTree.parse(tmp_path / "a.svg").getroot()
    assert title in "".join(picture.itertext()) and not picture.findall(".//{*}script")
