import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amt_jax import Part
from amt_jax.errors import InputError
from amt_jax.notefiles import smf
from amt_jax.notefiles.midi_reading import from_midi
from amt_jax.notefiles.reading import read_notes

fuzz = settings(derandomize=True, database=None, deadline=None, max_examples=250)


def on(pitch=60, velocity=80, channel=0):
    return bytes([0x90 | channel, pitch, velocity])


def off(pitch=60, channel=0):
    return bytes([0x80 | channel, pitch, 64])


def pedal(value, channel=0):
    return bytes([0xB0 | channel, 64, value])


def control(number, value=0):
    return bytes([0xB0, number, value])


def named(text):
    return b"\xff\x03" + bytes([len(text)]) + text.encode()


def tempo(microseconds):
    return b"\xff\x51\x03" + microseconds.to_bytes(3)


END = b"\xff\x2f\x00"


def chunk(name, body):
    return name + len(body).to_bytes(4) + body


def track(*events):
    """Events are (tick, message); every delta is padded to three bytes, which the format allows."""
    body, now = b"", 0
    for tick, message in events:
        delta, now = tick - now, tick
        body += bytes([delta >> 14 | 0x80, delta >> 7 & 0x7F | 0x80, delta & 0x7F]) + message
    return chunk(b"MTrk", body)


def midi(*chunks, division=500, kind=1):
    """By default a tick is a millisecond."""
    count = sum(part.startswith(b"MTrk") for part in chunks)
    return chunk(b"MThd", struct.pack(">HHH", kind, count, division)) + b"".join(chunks)


def milliseconds(data):
    notes = from_midi(data).notes()
    return [tuple(span) for span in (1000 * np.column_stack([notes.onset, notes.offset])).round(3).tolist()]


# fmt: off
PERFORMANCES = {
    "released by a silent strike": ([(0, on()), (9, on(velocity=0))], [(0, 9)]),
    "running status": ([(0, on()), (5, b"\x3c\x00"), (7, b"\x3c\x50"), (9, b"\x3c\x00")], [(0, 5), (7, 9)]),
    "running status across a sysex and a text": (
        [(0, on()), (1, b"\xf0\x02\x01\xf7"), (2, b"\xff\x01\x01a"), (9, b"\x3c\x00")], [(0, 9)]),
    "messages of one data byte": ([(0, b"\xc0\x05"), (0, on()), (1, b"\xd0\x05"), (9, off())], [(0, 9)]),
    "overlapping on one pitch": ([(0, on()), (3, on()), (5, off()), (9, off())], [(0, 5), (3, 9)]),
    "nested on two channels": (
        [(0, on()), (3, on(channel=1)), (5, off(channel=1)), (9, off())], [(0, 9), (3, 5)]),
    "struck before released on one tick": ([(0, on()), (5, on()), (5, off()), (9, off())], [(0, 5), (5, 9)]),
    "shorter than a tick": ([(2, on()), (2, off()), (5, on()), (9, off())], [(2, 3), (5, 9)]),
    "shorter than a tick, release first": ([(2, off()), (2, on()), (5, on()), (9, off())], [(2, 3), (5, 9)]),
    "a stray release": ([(2, off()), (2, on()), (9, off())], [(2, 9)]),
    "never released": ([(0, on()), (9, END)], [(0, 9)]),
    "one release missing": (
        [(0, on()), (2, on()), (4, off()), (6, on()), (8, off()), (99, END)], [(0, 2), (2, 4), (6, 8)]),
    "all notes off": ([(0, on()), (1, on(62)), (5, b"\xb0\x7b\x00"), (99, END)], [(0, 5), (1, 5)]),
    "all notes off under the pedal": (
        [(0, on()), (1, pedal(127)), (5, control(123)), (9, pedal(0)), (99, END)], [(0, 9)]),
    "all sound off under the pedal": (
        [(0, on()), (1, pedal(127)), (3, off()), (5, control(120)), (5, on(62)), (6, off(62)), (9, END)],
        [(0, 5), (5, 9)]),
    "a change of mode": ([(0, on()), (5, control(127)), (99, END)], [(0, 5)]),
    "controllers reset": ([(0, on()), (1, pedal(127)), (3, off()), (5, control(121)), (9, END)], [(0, 5)]),
    "drums": ([(0, on(channel=9)), (1, on()), (5, off(channel=9)), (9, off())], [(0, 5), (1, 9)]),
    "the pedal on drums": ([(0, pedal(127, 9)), (0, on(channel=9)), (5, off(channel=9)), (9, END)], [(0, 5)]),
    "bytes after the track's end": ([(0, on()), (9, off()), (9, END), (20, on())], [(0, 9)]),
    "pedal": ([(0, on()), (1, pedal(64)), (3, off()), (5, pedal(127)), (9, pedal(63))], [(0, 9)]),
    "half pedal": ([(0, on()), (1, pedal(63)), (3, off()), (9, pedal(0))], [(0, 3)]),
    "held past the pedal": ([(0, pedal(127)), (0, on()), (3, pedal(0)), (9, off())], [(0, 9)]),
    "struck again under the pedal": (
        [(0, pedal(127)), (0, on()), (2, off()), (5, on()), (6, off()), (9, pedal(0))], [(0, 5), (5, 9)]),
    "pedal down at the release": ([(0, on()), (3, off()), (3, pedal(127)), (9, pedal(0))], [(0, 9)]),
    "pedal changed at the release": (
        [(0, on()), (0, pedal(127)), (3, off()), (3, pedal(0)), (3, pedal(127)), (9, pedal(0))], [(0, 9)]),
    "pedal up at the release": ([(0, on()), (0, pedal(127)), (3, off()), (3, pedal(0)), (9, END)], [(0, 3)]),
    "pedal never lifted": ([(0, on()), (1, pedal(127)), (3, off()), (9, END)], [(0, 9)]),
    "another channel's pedal": ([(0, on()), (1, pedal(127, channel=1)), (3, off()), (9, END)], [(0, 3)]),
}
# fmt: on


@pytest.mark.parametrize("block_bytes", [0, smf._BLOCK_BYTES])
@pytest.mark.parametrize("name", PERFORMANCES)
def test_performances(name, block_bytes, monkeypatch):
    monkeypatch.setattr(smf, "_BLOCK_BYTES", block_bytes)
    events, expected = PERFORMANCES[name]
    assert milliseconds(midi(track(*events), kind=0)) == expected


def test_the_pedal_applies_across_tracks_and_by_default(tmp_path):
    path = tmp_path / "A.MID"
    path.write_bytes(midi(track((0, on(72, 33)), (250, off(72))), track((1, pedal(127)), (500, pedal(0)))))
    assert [read_notes(path, lengths=x).end for x in (None, "sounding", "key_release")] == [0.5, 0.5, 0.25]
    assert (read_notes(path).pitch.tolist(), read_notes(path).velocity.tolist()) == ([72], [33])


def test_all_notes_off_reaches_other_tracks_but_not_what_they_strike_on_its_tick():
    notes = track((0, on()), (5, on(62)), (9, off(62)), (99, END))
    assert milliseconds(midi(notes, track((0, control(123)), (5, control(123))))) == [(0, 5), (5, 9)]


@pytest.mark.parametrize(("port", "end"), [(0, 9), (1, 3)])
def test_each_port_has_its_own_channels(port, end):
    pedalling = track((0, pedal(127)), (0, b"\xff\x21\x01" + bytes([port])), (9, pedal(0)))
    assert milliseconds(midi(track((0, on()), (3, off())), pedalling)) == [(0, end)]


def playing(channel, *before):
    return [*((0, x) for x in before), (0, on(channel=channel)), (0, off(channel=channel))]


@pytest.mark.parametrize(
    ("tracks", "parts"),
    [
        ([playing(9)], [Part("", drums=True)]),
        (
            [playing(0, named("Piano"), b"\xc0\x00"), playing(0, named("Flute"), b"\xc0\x49")],
            [Part("Piano"), Part("Flute", 73)],
        ),
        ([playing(0) + playing(1)], [Part(""), Part("", number=2)]),
        ([[], playing(0, named("Guitar")) + playing(1)], [Part("Guitar")]),
        ([[(0, b"\xc0\x28")], playing(0, b"\xff\x03\x05Fl\xfbte")], [Part("Flûte", 40)]),
        ([[*playing(0, named("Keys")), (5, b"\xc0\x04"), (5, on())]], [Part("Keys"), Part("Keys", 4)]),
    ],
)
def test_tracks_channels_and_programs_make_parts(tracks, parts):
    assert list(read_notes(midi(*(track(*events) for events in tracks))).parts) == parts


@pytest.mark.parametrize(
    ("tracks", "warning"),
    [
        ([track((0, on()), (1, control(66, 127)), (3, off()), (9, control(66)))], "sostenuto"),
        ([track((0, control(66, 127)), (1, on()), (3, off()), (9, control(66)))], None),
    ],
)
def test_a_surprising_reading_gets_a_warning(tmp_path, caplog, tracks, warning):
    (tmp_path / "a.mid").write_bytes(midi(*tracks))
    assert read_notes(tmp_path / "a.mid").end <= 0.003
    assert [warning in text and "a.mid" in text for text in caplog.messages] == [True] * bool(warning)


def test_tempo_changes_on_any_track_time_every_track():
    notes = track((50, on()), (150, off()), (200, tempo(250_000)), (200, on()), (300, off()))
    assert milliseconds(midi(notes, track((100, tempo(1_000_000))))) == [(50, 200), (300, 350)]


@pytest.mark.parametrize(
    ("division", "ticks", "expected"),
    [(0xE728, 1500, 1500), (0xE364, 3000, 1001), (0xE804, 96, 1000), (32767, 32767 * 60, 60_000)],
)
def test_time_divisions(division, ticks, expected):
    data = midi(track((0, tempo(1_000_000)), (0, on()), (ticks, off())), division=division)
    assert milliseconds(data) == [(0, expected)]


def test_unknown_chunks_and_trailing_bytes_are_passed_over():
    assert milliseconds(midi(chunk(b"XFIH", b"MTrk"), track((0, on()), (9, off()))) + b"\0\0") == [(0, 9)]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "no MIDI header"),
        (b"onset,offset,pitch\n", "no MIDI header"),
        (chunk(b"MThd", b"\0\0"), "too short"),
        (midi(track(), kind=2), "format 2"),
        (midi(track(), division=0), "division"),
        (midi(track(), division=0xE700), "division"),
        (midi(track((0, on()), (9, off())))[:-2], "cut short"),
        (midi(track(), track())[:-8], "cut short"),
        (midi(track((0, b"\x90\x3c"))), "within an event"),
        (midi(track((0, b"\xff\x01\x7f"))), "within an event"),
        (midi(track((0, b"\x3c\x40"))), "invalid message"),
        (midi(track((7, b"\x90\x3c\x90"))), "track 1 has an invalid message at tick 7"),
        (midi(track((0, tempo(0)))), "tempo"),
        (midi(chunk(b"MTrk", b"\xff" * 9)), "four bytes"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, data, cause):
    path = tmp_path / "bad.mid"
    path.write_bytes(data)
    with pytest.raises(InputError, match=rf"bad\.mid: .*{cause}.*; "):
        read_notes(path)


def test_too_many_notes_are_refused_as_they_are_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(smf, "MAX_NOTES", 3)
    monkeypatch.setattr(smf, "_BLOCK_BYTES", 0)
    (tmp_path / "many.mid").write_bytes(
        midi(track((0, on()), (1, on())), track((0, on()), (1, on()), (2, b"\x90")))
    )
    with pytest.raises(InputError, match=r"many\.mid: there are over .* notes"):
        read_notes(tmp_path / "many.mid")


@fuzz
@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 3), st.binary(max_size=3)), max_size=4))
def test_a_mutated_file_gives_notes_or_an_input_error(edits):
    tracks = [track(*PERFORMANCES[name][0]) for name in list(PERFORMANCES)[::4]]
    data = bytearray(midi(track((5, tempo(400_000))), *tracks))
    for at, length, replacement in edits:
        at %= len(data)
        data[at : at + length] = replacement
        with contextlib.suppress(InputError):
            assert (from_midi(bytes(data)).notes("sounding").onset >= 0).all()


@fuzz
@given(st.binary(max_size=40), st.integers(0, 0xFFFF))
def test_any_track_gives_notes_or_an_input_error(body, division):
    with contextlib.suppress(InputError):
        assert (from_midi(midi(chunk(b"MTrk", body), division=division)).notes("sounding").onset >= 0).all()


@fuzz
@given(st.lists(st.tuples(st.integers(0, 12), st.sampled_from([on(), off(), pedal(0), pedal(127)]))))
def test_every_strike_gives_one_note(events):
    events.sort(key=lambda event: event[0])
    onsets = [onset for onset, _ in milliseconds(midi(track(*events)))]
    assert onsets == [tick for tick, message in events if message == on()]
