import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toys import BINS, Raw

import amt_jax
from amt_jax.inference.chunks import Chunking
from amt_jax.inference.transcriber import joined
from amt_jax.notes.decoding import Decoding, decode
from amt_jax.notes.rolls import Grid
from amt_jax.storage.stored import read_model


def through_chunks(chunking, blocks, model):
    results = (
        (chunk, {"frame": model(chunk.audio.reshape(-1, BINS))}) for chunk in chunking.cut(blocks, Raw())
    )
    return joined(chunking.stitch(results), BINS)["frame"]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, 2_000), st.integers(1, 9), st.integers(0, 11), st.sampled_from(["hamming", "trim"]))
def test_chunks_cover_any_recording_exactly_once(samples, blocks, overlap, join):
    audio = np.random.default_rng(samples).random(samples, "f")
    rolls = through_chunks(Chunking(12, overlap, join), np.array_split(audio, blocks), lambda x: x)
    np.testing.assert_allclose(rolls.ravel(), np.pad(audio, (0, -samples % BINS)), atol=1e-6)


def test_a_note_across_many_seams_stays_one_note_though_each_chunk_fails_at_its_ends():
    def model(frames):
        return frames * np.pad(np.ones(len(frames) - 4), 2)[:, None]

    audio = np.pad(np.ones(100 * BINS, "f"), 10 * BINS)
    rolls = through_chunks(Chunking(16, 8), [audio], model)
    notes = decode([{"frame": rolls[:, :1]}], Grid(1.0), Decoding("runs"))
    assert (list(notes.onset), list(notes.offset)) == ([10], [110])


@pytest.mark.parametrize("frames", [30, 1_000])
def test_the_bundled_model_in_chunks_equals_one_pass(frames, music):
    model, audio = read_model("piano"), np.resize(music[1], frames * 512)
    system, chunked = model.system, joined(amt_jax.load().activations(audio, 16_000), 88)
    whole = jax.jit(lambda v, x: system.result(system.apply(v, system.features(x))[0]))
    padded = np.pad(audio, (64 * 512, (1_064 - frames) * 512))
    for name, roll in whole(model.variables, padded[None]).items():
        np.testing.assert_allclose(chunked[name], roll[0, 64 : 64 + frames], atol=1e-3)


def test_length_causes_no_recompilation(music):
    transcriber = amt_jax.load()
    for samples in (100, 50_000, 1_000_000):
        transcriber(np.resize(music[1], samples), 16_000)
    assert transcriber._forward._cache_size() == 1
