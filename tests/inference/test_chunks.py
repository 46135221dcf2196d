import subprocess
import sys
from unittest import mock

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toys import BINS, Raw, finish, on_one_device, start

import amt_jax
from amt_jax.audio.encode import write_wav
from amt_jax.codecs.chunks import Chunking
from amt_jax.codecs.decoding import decode
from amt_jax.codecs.events import Decoding
from amt_jax.codecs.rolls import Grid
from amt_jax.inference.activations import joined
from amt_jax.inference.chunks import cut
from amt_jax.inference.runner import compiled_carrying
from amt_jax.inference.streaming import LongChunks
from amt_jax.storage.stored import BUNDLED, read_model


def through_chunks(chunking, blocks, model):
    results = (
        (chunk, {"frame": model(chunk.audio.reshape(-1, BINS))}) for chunk in cut(chunking, blocks, Raw())
    )
    return joined(chunking.stitch(results)).get("frame", np.zeros((0, BINS)))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.integers(0, 2_000), st.integers(1, 9), st.integers(0, 11), st.sampled_from(["hamming", "trim", "long"])
)
def test_chunks_cover_any_recording_exactly_once(samples, blocks, overlap, join):
    chunking = LongChunks(12, overlap // 2 * 2, "trim") if join == "long" else Chunking(12, overlap, join)
    audio = np.random.default_rng(samples).random(samples, "f")
    rolls = through_chunks(chunking, np.array_split(audio, blocks), lambda x: x)
    np.testing.assert_allclose(rolls.ravel(), np.pad(audio, (0, -samples % BINS)), atol=1e-6)


def test_a_note_across_many_seams_stays_one_note_though_each_chunk_fails_at_its_ends():
    def model(frames):
        return frames * np.pad(np.ones(len(frames) - 4), 2)[:, None]

    audio = np.pad(np.ones(100 * BINS, "f"), 10 * BINS)
    rolls = through_chunks(Chunking(16, 8), [audio], model)
    notes = decode([{"frame": rolls[:, :1]}], Grid(1.0), Decoding("runs"))
    assert (list(notes.onset), list(notes.offset)) == ([10], [110])


@pytest.mark.slow
@pytest.mark.parametrize("frames", [30, 1_000])
def test_the_bundled_model_in_an_accelerators_chunks_equals_one_pass(frames, music, monkeypatch):
    model, audio = read_model("piano"), np.resize(music[1], frames * 512)
    monkeypatch.setenv("AMT_PLAIN", "1")
    transcriber = amt_jax.load()
    pipeline, chunked = model.pipeline, transcriber.analyse(audio, 16_000).rolls
    whole = jax.jit(lambda v, x: pipeline.result(pipeline.apply(v, pipeline.features(x))[0]))
    padded = np.pad(audio, (64 * 512, (1_064 - frames) * 512))
    for name, roll in whole(model.variables, padded[None]).items():
        np.testing.assert_allclose(chunked[name], roll[0, 64 : 64 + frames], atol=1e-3)


def test_neither_length_nor_thresholds_cause_recompilation(music, one_device):
    amt_jax.transcribe(music[1][:10], 16_000)
    compiled = compiled_carrying._cache_size()
    for samples, threshold in ((100, 0.3), (50_000, 0.4), (1_000_000, 0.6)):
        amt_jax.load(str(BUNDLED["piano"]), onset_threshold=threshold)(np.resize(music[1], samples), 16_000)
    assert compiled_carrying._cache_size() == compiled


def test_activations_are_decoded_again_without_the_network(music, one_device, monkeypatch):
    expected = [amt_jax.transcribe(music[1], 16_000, start=1, onset_threshold=x) for x in (None, 0.95)]
    activations = amt_jax.load().analyse(music[1], 16_000, start=1)
    monkeypatch.delattr("amt_jax.inference.runner.compiled_carrying")
    assert [activations.notes(), activations.notes(onset_threshold=0.95)] == expected
    assert expected[0] != expected[1] and activations.times[0] == 1
    assert len(amt_jax.load().analyse(np.zeros(0), 16_000).notes()) == 0


def test_progress_reaches_the_callback_and_events_come_before_the_end(music, one_device):
    audio, calls = np.resize(music[1], 60 * 16_000), []
    notes = amt_jax.transcribe(audio, 16_000, shortest_note=0, progress=lambda *done: calls.append(done))
    assert len(calls) > 3 and sorted(calls) == calls and calls[-1] == (60, 60)
    strikes = [event for event in amt_jax.load().events(audio, 16_000) if event.type == "note_on"]
    assert sorted((event.time, event.pitch) for event in strikes) == list(
        zip(notes.onset, notes.pitch, strict=True)
    )


@pytest.mark.slow
def test_recordings_share_batches_and_keep_their_own_notes_and_errors(music, one_device, tmp_path):
    for name, samples in (("long", 60 * 16_000), ("short", 50_000)):
        write_wav(tmp_path / f"{name}.wav", np.resize(music[1], samples), 16_000)
    paths = [tmp_path / f"{name}.wav" for name in ("short", "missing", "long", "short")]
    with mock.patch("amt_jax.inference.runner.compiled_carrying", wraps=compiled_carrying) as forward:
        hearings = amt_jax.load(batch_size=4).each(paths)
        for path, hearing in zip(paths, hearings, strict=True):
            if path.exists():
                assert (
                    amt_jax.score(amt_jax.transcribe(path), hearing.notes())["note_offset_velocity_f1"] == 1
                )
            else:
                with pytest.raises(amt_jax.InputError, match="missing"):
                    hearing.notes()
    assert [len(call.args[3]) for call in forward.call_args_list].count(4) == 1
    with pytest.raises(amt_jax.InputError, match="batch_size"):
        amt_jax.load(batch_size=0)


@pytest.mark.slow
def test_a_kept_program_is_not_traced_again_and_a_damaged_one_is_replaced(song, tmp_path):
    def transcribed(name):
        command = start(
            "transcribe",
            song,
            "--model=live",
            "-o",
            tmp_path / name,
            XDG_CACHE_HOME=str(tmp_path),
            JAX_LOG_COMPILES="1",
        )
        return "Compiling" in finish(command)[1], (tmp_path / name).read_bytes()

    compiled, notes = transcribed("first.csv")
    assert compiled and notes.count(b"\n") > 5 and transcribed("second.csv") == (False, notes)
    code = "import sys, amt_jax; amt_jax.transcribe(sys.argv[1], model='live').save(sys.argv[2])"
    variables = on_one_device(XDG_CACHE_HOME=str(tmp_path), JAX_LOG_COMPILES="1")
    own = [sys.executable, "-c", code, song, tmp_path / "own.csv"]
    assert b"Compiling" not in subprocess.run(own, env=variables, capture_output=True, check=True).stderr
    assert (tmp_path / "own.csv").read_bytes() == notes
    program = max(tmp_path.glob("amt-jax/programs/*"), key=lambda path: path.stat().st_size)
    whole = program.read_bytes()
    program.write_bytes(whole[:2_000] + bytes(len(whole) - 4_000) + whole[-2_000:])  # which still unpickles
    assert transcribed("third.csv") == (True, notes) and transcribed("fourth.csv") == (False, notes)


def test_each_recordings_notes_can_be_asked_for_late_and_twice(music, one_device):
    transcriber, recordings = amt_jax.load("light"), [music[1], music[1][:40_000]]
    expected = [transcriber(audio, 16_000) for audio in recordings]
    first, second, missing = transcriber.each([*recordings, "absent.wav"], 16_000)
    assert [second.notes(), first.notes(), first.notes()] == [expected[1], expected[0], expected[0]]
    assert len(expected[0]) > len(expected[1]) > 0
    for ask in (missing.notes, missing.notes, first.activations):
        with pytest.raises(amt_jax.InputError):
            ask()
