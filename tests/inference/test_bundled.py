"""The bundled model, on whatever people bring."""

import multiprocessing
from pathlib import Path

import numpy as np
import pytest
import soxr
from audio_forms import FORMS

import amt_jax
from amt_jax.models.building import build_pipeline
from amt_jax.storage.stored import BUNDLED, read_model

pytestmark = pytest.mark.usefixtures("one_device")

RATE = 16_000
SECONDS = np.arange(5 * RATE) / RATE
HISS = np.random.default_rng(0).standard_normal(len(SECONDS))


@pytest.fixture(scope="module")
def clean(music, one_device):
    return amt_jax.transcribe(music[1], RATE)


def test_it_hears_the_notes_on_time(music, clean):
    assert amt_jax.score(music[0], clean)["note_f1"] >= 0.95
    errors = np.abs(clean.onset[:, None] - music[0].onset).min(axis=0)
    assert np.median(errors) < 0.008


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_notes_of_the_clean_audio(form, music, clean, tmp_path):
    heard = amt_jax.transcribe(FORMS[form](tmp_path, music[1], RATE))
    assert amt_jax.score(clean, heard)["note_f1"] >= 0.95
    assert np.median(np.abs(heard.onset[:, None] - clean.onset).min(axis=0)) < 0.005


@pytest.mark.parametrize(
    "form",
    [
        lambda x: (x * 2**15).astype(np.int16),
        lambda x: (x * 2**31).astype(np.int32),
        lambda x: np.stack([x, x]).astype(np.float64),
        lambda x: np.stack([x, -x], axis=1),
    ],
)
def test_arrays_of_any_type_and_layout(form, music, clean):
    assert amt_jax.score(clean, amt_jax.transcribe(form(music[1]), sample_rate=RATE))["note_f1"] == 1


@pytest.mark.parametrize(
    "audio",
    [
        np.zeros(0),
        np.full(3, 0.1),
        0 * SECONDS,
        *(level * HISS for level in (1e-4, 1e-2)),
        *(
            sum(0.01 / k * np.sin(2 * np.pi * k * mains * SECONDS) for k in (1, 2, 3, 5))
            for mains in (50, 60)
        ),
    ],
    ids=["empty", "tiny", "silence", "soft hiss", "loud hiss", "hum at 50 Hz", "hum at 60 Hz"],
)
def test_no_music_gives_no_notes(audio):
    assert len(amt_jax.transcribe(audio, RATE)) == 0


def test_speech_gives_almost_no_notes(shared):
    assert len(amt_jax.transcribe(shared / "data/faults/speech.flac")) <= 2


def test_a_note_at_the_very_start_is_heard(music):
    first = amt_jax.transcribe(music[1][round(music[0].onset[0] * RATE) :], RATE)[0]
    assert first.pitch == music[0].pitch[0] and first.onset < 0.02


def test_samples_that_are_not_finite_are_silenced_with_a_warning(music, clean, caplog):
    audio = music[1].copy()
    audio[[10, 20]] = np.nan, np.inf
    assert amt_jax.score(clean, amt_jax.transcribe(audio, RATE))["note_f1"] == 1
    assert "NaN" in caplog.text


def test_a_time_range_keeps_the_recordings_clock(music, clean):
    part = amt_jax.transcribe(music[1], RATE, start=2.0, end=4.0)
    assert part.onset.min() >= 2 and part.end <= 4.05
    assert amt_jax.score(clean[(clean.onset > 2.1) & (clean.onset < 3.9)], part)["note_recall"] == 1


def test_options_reach_the_decoder(music, clean):
    long = amt_jax.transcribe(music[1], RATE, shortest_note=0.6)
    assert 0 < len(long) < len(clean) and (long.offset - long.onset).min() >= 0.6
    with pytest.raises(amt_jax.InputError, match="onset_threshold"):
        amt_jax.load(onset_threshold=2)


@pytest.mark.parametrize(("hertz", "tuning"), [(429, None), (452, None), (415, 415)])
def test_another_tuning_is_followed_on_the_recordings_own_clock(music, clean, caplog, hertz, tuning):
    heard = amt_jax.transcribe(soxr.resample(music[1], hertz, 440), RATE, tuning=tuning)
    on_time = amt_jax.Notes(
        heard.onset * hertz / 440, heard.offset * hertz / 440, heard.pitch, heard.velocity
    )
    assert amt_jax.score(clean, on_time)["note_f1"] >= 0.98
    assert ("following its tuning" in caplog.text) == (tuning is None)


def test_the_standard_tuning_changes_nothing(music, clean):
    assert amt_jax.transcribe(music[1], RATE, tuning=440) == clean


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_is_told_to_spawn(music, clean):
    with (
        multiprocessing.get_context("fork").Pool(1) as pool,
        pytest.raises(amt_jax.InputError, match="spawn"),
    ):
        pool.apply_async(amt_jax.transcribe, (music[1], RATE)).get(60)


@pytest.mark.parametrize("name", ["piano", "light", "general", "band", "live"])
def test_bundled_weights_are_small_and_fit_the_shipped_recipe(name):
    stored, recipe = read_model(BUNDLED[name]), build_pipeline(amt_jax.configs.load(name).to_dict())
    assert stored.pipeline == recipe and BUNDLED[name].stat().st_size <= 5_000_000


def test_all_bundled_weights_together_are_under_12_mb():
    package = Path(amt_jax.__file__).parent
    assert sum(x.stat().st_size for x in package.rglob("*") if x.suffix in (".safetensors", ".npz")) < 12e6


def test_heavy_clipping_is_warned_of_once(music, caplog):
    amt_jax.transcribe(np.clip(100 * music[1][: 2 * RATE], -1, 1), RATE)
    assert caplog.text.count("heavily clipped") == 1
