"""Labels that do not fit their audio, and estimates that do not fit their reference."""

import shutil

import numpy as np
import pytest

from amt_jax import Notes
from amt_jax.data.hearing import misfit_of_labels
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
    for outcome in (prepared, cli("score", faults / "labels-right.mid", source / "take.mid")):
        warnings = [line for line in outcome.err.splitlines() if "take" in line]
        assert outcome.status == 0 and len(warnings) == bool(words)
        assert all(word in line for line in warnings for word in ("take.mid", *words))


@pytest.mark.parametrize("folder", ["grands/tune", "ensemble", "voice/test"])
def test_real_labels_get_no_warning(shared, folder):
    recordings = parse_name("folder").make().recordings(shared / "data" / folder)
    assert {misfit_of_labels(recording.load(RATE), RATE) for recording in recordings[:12]} == {None}
