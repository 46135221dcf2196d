import numpy as np
import pytest

from amt_jax import InputError, Notes
from amt_jax.audio.encode import write_wav
from amt_jax.notes.editing import next_on_key
from amt_jax.synthesis import phrasing, surroundings
from amt_jax.synthesis.arrange import arrange
from amt_jax.synthesis.ensemble import play_parts, play_plainly
from amt_jax.synthesis.instruments import default_soundfont
from amt_jax.synthesis.studies import study

RATE = 16_000
SOUNDFONT = str(default_soundfont())


def score(program, pitch=57, seconds=1.0):
    return Notes([0.5], [0.5 + seconds], [pitch], [80], program=program)


def pitch_of(audio):
    """By the shortest lag at which it nearly repeats."""
    likeness = np.array([audio[lag:] @ audio[:-lag] for lag in range(20, 200)])
    first = np.argmax(likeness > 0.85 * likeness.max())
    return 69 + 12 * np.log2(RATE / (20 + first + likeness[first:][:8].argmax()) / 440)


@pytest.mark.parametrize(("program", "spec"), [*((x, SOUNDFONT) for x in (24, 42, 57, 71)), (52, "voice")])
def test_each_family_sounds_at_the_labelled_pitch_and_time(program, spec):
    audio, labels = play_parts(score(program), [spec], RATE, 1)
    bowed_or_blown = program in (42, 57, 71)
    assert labels == Notes([0.5 + 0.015 * bowed_or_blown], [1.5], [57], [80])
    assert pitch_of(audio[11_000:19_000]) == pytest.approx(57, abs=0.5)
    before, after, during = audio[:5_000], audio[-3_000:], audio[8_500:12_000]
    assert max(before.std(), after.std()) < 0.01 * during.std()


def test_a_folder_takes_parts_of_its_kind_and_holds_a_note_beyond_its_recording(tmp_path):
    write_wav(tmp_path / "A3v1.wav", 0.3 * np.sin(2 * np.pi * 220 * np.arange(RATE) / RATE), RATE)

    def overtones(program):
        audio = play_parts(score(program, seconds=4), [f"{tmp_path}:40"], RATE, 0)[0][3 * RATE : 4 * RATE]
        power = np.abs(np.fft.rfft(audio * np.hanning(RATE))) ** 2
        return power[350:].sum() / power.sum()

    assert overtones(42) < 0.05 < overtones(71)
    with pytest.raises(InputError, match="FOLDER:PROGRAM"):
        play_parts(score(40), [str(tmp_path)], RATE, 0)


def test_an_unpitched_program_is_neither_played_nor_labelled():
    audio, labels = play_parts(score(118), [SOUNDFONT], RATE, 0)
    assert not audio.any() and not len(labels)


def test_a_slur_glides_without_a_gap_and_a_rest_parts_two_notes():
    line = Notes([0.5, 1, 1.7], [1, 1.5, 2], [60, 64, 65], [127] * 3)
    first, second, third = phrasing.gestures(
        line, phrasing.Style(slurring=1, glide=0.1), np.random.default_rng(0)
    )
    assert (first.slurred, second.slurred, third.slurred) == (False, True, False)
    for note in (first, second):
        assert np.interp(1, note.time, note.pitch) == pytest.approx(62, abs=0.05)
        assert np.interp(1, note.time, note.gain) ** 2 == pytest.approx(0.5, abs=0.02)


def test_arrangements_fit_their_time_and_vary():
    pieces = [arrange(seed, 10) for seed in range(60)]
    assert all(0 < piece.onset[0] < piece.end <= 10 for piece in pieces)
    assert {len(set(piece.program)) for piece in pieces} == {1, 2, 3, 4}


def test_a_violin_alone_plays_runs_and_double_stops_on_its_own_strings():
    violins = [piece for seed in range(100) if set((piece := arrange(seed, 10)).program) == {40}]
    gaps = np.concatenate([np.diff(piece.onset) for piece in violins])
    assert (gaps == 0).sum() > 10 and ((gaps > 0) & (gaps < 0.15)).sum() > 10
    assert min(piece.pitch.min() for piece in violins) >= 55


def test_a_background_comes_first_and_a_room_delays_nothing(tmp_path):
    click = np.pad(np.ones(1, "f"), (4_000, 12_000))
    mixed = surroundings.after_a_background(click, [SOUNDFONT], 2, RATE, 0)
    assert len(mixed) == len(click) + 2 * RATE and mixed[: 2 * RATE].std() > 0.1 * click.std()

    write_wav(tmp_path / "room.wav", np.bincount([300, 1_100], [0.9, 0.3], 2_000), RATE)
    heard = {
        tuple(np.flatnonzero(np.abs(surroundings.in_a_room(click, str(tmp_path), RATE, seed)) > 0.01))
        for seed in range(8)
    }
    assert heard == {(4_000,), (4_000, 4_800)}


def frequency(audio, at, near):
    """The strongest partial within three semitones of a pitch, in the 64 ms around a time."""
    part = audio[round(at * RATE) - 512 :][:1024] * np.hanning(1024)
    pitches = 69 + 12 * np.log2(np.arange(1, RATE // 2 + 1) / 440)
    spectrum = np.abs(np.fft.rfft(part, RATE))[1:] * (np.abs(pitches - near) < 3)
    return pitches[spectrum.argmax()]


@pytest.mark.parametrize(("program", "spec"), [(27, SOUNDFONT), (29, SOUNDFONT), (81, "synthesiser")])
def test_the_labels_follow_the_pitch_that_is_played(program, spec):
    errors, widest = [], 0
    for seed in range(12):
        audio, labels = play_parts(score(program, 69, seconds=1.2), [spec], RATE, seed)
        for _, time, bend in labels.bends[5:-5:4]:
            errors.append(abs(frequency(audio, time + 0.008, 69 + bend) - 69 - bend))
        widest = max(widest, np.abs(labels.bends[:, 2]).max())
    assert np.median(errors) < 0.08 and widest > 1.5


def test_the_synthesiser_plays_organs_and_sub_bass_but_no_violin():
    for program, pitch in ((19, 69), (38, 24)):
        audio, _ = play_parts(score(program, pitch, seconds=2), ["synthesiser"], RATE, 3)
        assert not np.array_equal(
            audio, play_parts(score(program, pitch, seconds=2), [SOUNDFONT], RATE, 3)[0]
        )
        spectrum = np.abs(np.fft.rfft(audio, 8 * RATE))[: round(8 * 1.4 * 440 * 2 ** ((pitch - 69) / 12))]
        assert 69 + 12 * np.log2(spectrum.argmax() / 8 / 440) == pytest.approx(pitch, abs=0.3)
    violins = [play_parts(score(40), [spec], RATE, 3)[0] for spec in ("synthesiser", SOUNDFONT)]
    np.testing.assert_array_equal(*violins)


def test_playback_follows_a_bend():
    audio = play_plainly(Notes([0.5], [2], [69], [80], program=73, bends=[[0, 1.2, 2]]), RATE)
    assert [frequency(audio, time, 70) for time in (1, 1.6)] == pytest.approx([69, 71], abs=0.2)


def test_studies_reach_both_ends_of_the_keyboard_and_repeat_keys_fast():
    pieces = [study(seed, 20) for seed in range(20)]
    assert {21, 108} <= {pitch for piece in pieces for pitch in piece.pitch} <= set(range(21, 109))
    gaps = []
    for piece in pieces:
        following = next_on_key(piece.pitch, piece.onset)
        again = following >= 0
        assert piece.end <= 20 and (piece.offset[again] < piece.onset[following[again]]).all()
        gaps += (piece.onset[following[again]] - piece.onset[again]).tolist()
    assert np.quantile(gaps, 0.05) < 1 / 11
