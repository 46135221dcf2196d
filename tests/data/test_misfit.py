"""Labels that do not fit their audio, and estimates that do not fit their reference."""

import shutil

import numpy as np
import pytest
import soundfile

from amt_jax import InputError, Notes
from amt_jax.data import checks
from amt_jax.data.datasets import is_ready
from amt_jax.data.label_fit import misfit_of_labels
from amt_jax.data.names import parse_name
from amt_jax.data.recording import Recording
from amt_jax.notes.misfit import Misfit, misfit_of_notes
from amt_jax.notes.notes import changed
from amt_jax.synthesis import compose, tones

RATE = 16_000
NOTES = compose.compose(3, 15).shifted(0.5)
FAULTS = [
    Misfit(0.35),
    Misfit(-0.2),
    Misfit(0, 12),
    Misfit(0, -12),
    Misfit(4, 1),
    Misfit(0, 0, 0.75),
    Misfit(0, 0, 1.088),
]


def spoilt(fault):
    times = (x * fault.stretch + fault.seconds for x in (NOTES.onset, NOTES.offset))
    return Notes(*times, NOTES.pitch + fault.semitones, NOTES.velocity)


@pytest.fixture(scope="module")
def audio():
    return tones.render(NOTES, RATE, 0)


def heard(audio, notes):
    return misfit_of_labels(Recording("a", "train", audio, notes).load(RATE), RATE)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_cause_and_its_size_are_found(audio, fault):
    for found in (heard(audio, spoilt(fault)), misfit_of_notes(NOTES, spoilt(fault))):
        assert found == pytest.approx(fault, abs=0.03) and found.stretch == pytest.approx(
            fault.stretch, abs=0.004
        )


def test_pitches_between_keys_must_nearly_all_be_off_by_a_semitone():
    sung = changed(NOTES, exact_pitch=NOTES.pitch - 0.4)
    flat = changed(NOTES, pitch=NOTES.pitch - np.resize([1, 1, 5, 7], len(NOTES)))
    assert misfit_of_notes(NOTES, flat) == Misfit(0, -1) and misfit_of_notes(sung, flat) is None
    assert misfit_of_notes(sung, spoilt(Misfit(0, -1))) == Misfit(0, -1)


def test_nothing_is_said_of_right_or_unrelated_notes_or_of_silence(audio):
    for notes in (
        NOTES,
        NOTES.shifted(0.03),
        compose.compose(4, 15),
        NOTES[:3].shifted(1),
        NOTES.shifted(400),
    ):
        assert heard(audio, notes) is misfit_of_notes(NOTES, notes) is None
    assert heard(np.zeros(RATE), NOTES) is heard(np.ones(3), NOTES) is None


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("late", ["shifted", "0.3", "s late"]),
        ("octave", ["12 semitones too high"]),
        ("tempo", ["tempo", "0.75"]),
        ("right", []),
    ],
)
def test_prepare_and_score_name_the_file_and_the_cause(cli, shared, tmp_path, kind, words):
    faults = shared / "data/faults/labels"
    (source := tmp_path / "source").mkdir()
    shutil.copy(faults / "labels.flac", source / "take.flac")
    shutil.copy(faults / f"labels-{kind}.mid", source / "take.mid")
    prepared = cli("prepare", "folder", "--source", source, "--data-dir", tmp_path / "data")
    scored = cli("score", faults / "labels-right.mid", source / "take.mid")
    assert (prepared.status, scored.status) == (bool(words), 0)
    for outcome in (prepared, scored):
        warnings = [line for line in outcome.err.splitlines() if "take" in line]
        assert len(warnings) == bool(words)
        assert all(word in line for line in warnings for word in ("take.mid", *words))


@pytest.mark.parametrize(
    ("notes", "cause"),
    [
        (NOTES.shifted(0.35), "shifted in time"),
        (compose.compose(4, 15), "not those that the audio has"),
        (NOTES[NOTES.offset < 4], "the audio lasts"),
        (NOTES[:3].shifted(30), "the audio lasts"),
    ],
)
def test_labels_that_do_not_fit_are_refused_unless_trusted(cli, tmp_path, audio, notes, cause):
    for name, labels in (("a", notes), ("b", NOTES), ("c", notes)):
        labels.save(tmp_path / f"source/{name}.csv")
        soundfile.write(tmp_path / f"source/{name}.wav", audio, RATE)
    command = ("prepare", "folder", "--source", tmp_path / "source", "--data-dir", tmp_path, "--workers=1")
    refused = cli(*command)
    assert refused.refused(1, cause, "--trust-labels") and not is_ready("folder", tmp_path)
    assert [f"{name}.csv" in refused.err for name in "abc"] == [True, False, True]
    assert cli(*command, "--trust-labels").status == 0 and is_ready("folder", tmp_path)


def test_sound_with_no_pitches_says_nothing_of_the_labels():
    noise = np.random.default_rng(0).normal(0, 0.1, 15 * RATE)
    assert checks.load(Recording("a", "train", noise, NOTES), RATE, None, listen=True)[1] == ""


def test_applause_or_hum_may_follow_the_last_note(audio):
    time = np.arange(30 * RATE) / RATE
    for ending in (np.random.default_rng(0).normal(0, 0.1, len(time)), 1e-3 * np.sin(200 * np.pi * time)):
        recording = Recording("a", "train", np.append(audio, ending), NOTES)
        assert checks.load(recording, RATE, None, listen=True)[1] == ""


def test_labels_of_both_kinds_of_length_make_no_dataset():
    checker = checks.Checker(trusting=False)
    for name, release in (("a", None), ("b", [1])):
        recording = Recording(name, "train", None, Notes([0], [1], [60], [64], release=release))
        checker.add(recording, *checks.load(recording, RATE, None, listen=True))
    with pytest.raises(InputError, match="extends the notes of a but not those of b"):
        checker.finish()


@pytest.mark.parametrize("folder", ["grands/tune", "ensemble", "voice/test"])
def test_real_labels_fit(shared, folder):
    recordings = parse_name("folder").make().recordings(shared / "data" / folder)
    assert {checks.load(recording, RATE, None, listen=True)[1] for recording in recordings[:12]} == {""}
