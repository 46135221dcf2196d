import jax
import numpy as np
import pytest

from amt_jax.audio.decode import open_audio
from amt_jax.audio.frontends.log_frequency import LogFrequency
from amt_jax.audio.frontends.trailing import Trailing
from amt_jax.audio.frontends.transients import Transients
from amt_jax.codecs.chunks import Chunking
from amt_jax.codecs.events import Decoding
from amt_jax.codecs.rolls import Grid
from amt_jax.inference.chunk_size import chunking_for
from amt_jax.inference.streaming import LongChunks
from amt_jax.inference.transcriber import Transcriber
from amt_jax.models.band import Band
from amt_jax.models.piano import Piano
from amt_jax.models.pipeline import Pipeline
from amt_jax.storage.stored import read_model

FRONTEND = LogFrequency(windows=(1024,), novelty_windows=(2048,))
TRIMMED = Chunking(128, 32, "trim")


def pipeline_of(frontend=FRONTEND, **model):
    if "drum_channels" in model:
        band = Band(12, channels=4, dilations=(1,), paired_channels=6, timbre_channels=4, **model)
        return Pipeline(Transients(**vars(frontend)), band, Grid(0.032, pitches=12))
    return Pipeline(frontend, Piano(12, channels=4, dilations=(1, 2, 1), **model), Grid(0.032, pitches=12))


@pytest.mark.parametrize(
    "model",
    [
        pytest.param({"overview": True, "pedal": True}, marks=pytest.mark.slow),
        pytest.param({"paired_channels": 6}, marks=pytest.mark.slow),
        {"paired_channels": 6, "overview": True, "pedal": True},
        pytest.param({"drum_channels": 4, "bends": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_carried_state_gives_the_rolls_of_one_pass_at_any_length(model, one_device):
    pipeline, rng = pipeline_of(**model), np.random.default_rng(0)
    shapes = jax.eval_shape(pipeline.init, jax.random.key(0))
    variables = jax.tree.map(lambda x: rng.normal(0, 0.6 / x.shape[-1] ** 0.5, x.shape).astype("f"), shapes)
    transcriber = Transcriber(pipeline, variables, TRIMMED, Decoding())
    whole = jax.jit(lambda x: pipeline.result(pipeline.apply(variables, pipeline.features(x))[0]))

    chunks = chunking_for(pipeline, TRIMMED, carry=True)
    stride = chunks.frames - chunks.overlap
    for frames in (1, 75, stride, stride + 1):
        audio = (rng.normal(0, 0.1, (frames, 512)) * rng.random((frames, 1)) ** 4).astype("f").ravel()
        audio[:1_600] *= 0.1  # an unsteady opening, before which silence is assumed
        carried = transcriber.analyse(audio, 16_000).rolls
        heard = np.concatenate(list(open_audio(audio, 16_000, sample_rate=16_000)))  # without its DC offset
        for name, roll in whole(np.pad(heard, (64 * 512, (1_664 - frames) * 512))[None]).items():
            np.testing.assert_allclose(carried[name], roll[0, 64 : 64 + frames], rtol=1e-3, atol=1e-6)


def test_state_is_carried_only_where_it_changes_no_result():
    assert isinstance(chunking_for(pipeline_of(), TRIMMED, carry=True), LongChunks)
    assert chunking_for(pipeline_of(), Chunking(), carry=True) == Chunking()
    assert chunking_for(pipeline_of(Trailing(), causal=True), TRIMMED, carry=True) is TRIMMED
    assert chunking_for(pipeline_of(Trailing()), TRIMMED, carry=True) is TRIMMED
    assert chunking_for(pipeline_of(), TRIMMED, carry=False) == TRIMMED


@pytest.mark.parametrize(
    "model",
    [
        {"paired_channels": 6, "overview": True, "pedal": True},
        pytest.param({"drum_channels": 4}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_on_an_accelerator_chunks_overlap_by_all_that_the_model_sees(model, one_device, monkeypatch):
    piano = read_model("piano")
    assert chunking_for(piano.pipeline, Chunking(**piano.config["chunks"]), carry=False).margin == 72

    pipeline, rng = pipeline_of(**model), np.random.default_rng(0)
    shapes = jax.eval_shape(pipeline.init, jax.random.key(0))
    variables = jax.tree.map(lambda x: rng.normal(0, 0.6 / x.shape[-1] ** 0.5, x.shape).astype("f"), shapes)
    audio = (rng.normal(0, 0.1, (300, 512)) * rng.random((300, 1)) ** 4).astype("f").ravel()
    carried = Transcriber(pipeline, variables, TRIMMED, Decoding()).analyse(audio, 16_000).rolls
    monkeypatch.setenv("AMT_PLAIN", "1")
    chunked = Transcriber(pipeline, variables, TRIMMED, Decoding()).analyse(audio, 16_000).rolls
    for name, roll in carried.items():
        np.testing.assert_allclose(chunked[name], roll, rtol=1e-3, atol=1e-6)
