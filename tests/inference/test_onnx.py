import json
import re
from pathlib import Path
from unittest import mock

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from toys import require_module

import amt_jax
from amt_jax import configs, research
from amt_jax.configs.loading import resolve
from amt_jax.inference.api import transcriber_of
from amt_jax.inference.onnx_export import as_onnx
from amt_jax.models.building import build_pipeline
from amt_jax.storage.stored import BUNDLED, StoredModel, read_model

pytestmark = pytest.mark.usefixtures("one_device")

RATE = 16_000
onnxruntime = require_module("onnxruntime")


def run(model, **inputs):
    session = onnxruntime.InferenceSession(model)
    return dict(zip((x.name for x in session.get_outputs()), session.run(None, inputs), strict=True))


def translated(function, x):
    from amt_jax.storage.onnx_graph import to_onnx

    return to_onnx(function, {"x": jax.ShapeDtypeStruct(x.shape, x.dtype)}, {})


def assert_agrees(model, name, audio):
    theirs, ours = run(model, audio=audio[None]), amt_jax.load(name, tuning=440).analyse(audio, RATE).rolls
    assert theirs.keys() == ours.keys() and ours["onset"].max() > 0.3
    for head, roll in ours.items():
        np.testing.assert_allclose(theirs[head], roll[None], atol=1e-3, strict=True)


@pytest.mark.parametrize("name", sorted(BUNDLED.keys() - {"piano"}))
def test_a_bundled_model_gives_our_activations_to_both_ends(name, music):
    hum = 0.01 * np.sin(2 * np.pi * 50 * np.arange(2 * RATE) / RATE, dtype=np.float32)  # a steady opening
    audio = hum + np.pad(music[1], (RATE // 2, 0))[: 2 * RATE]
    assert_agrees(as_onnx(read_model(name), 2), name, audio)


def test_the_docs_example_finds_our_notes(cli, song, music, monkeypatch):
    monkeypatch.chdir(song.parent)
    assert cli("export", "piano", "-o", "piano.onnx", "--seconds=8")[:2] == (0, "piano.onnx\n")
    assert_agrees("piano.onnx", "piano", np.resize(music[1], 8 * RATE))

    page = (Path(__file__).parents[2] / "docs/onnx.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names := {})
    assert len(names["windows"]) > 1 and json.loads(Path("piano.onnx.json").read_text()) == names["about"]
    found = amt_jax.Notes(*np.transpose(names["notes"]), [64] * len(names["notes"]))
    scores = amt_jax.score(amt_jax.transcribe(song), found)
    assert scores["note_f1"] > 0.98 and scores["frame_f1"] > 0.85
    assert cli("transcribe", song, "--model=piano.onnx").refused(1, "ONNX file is for other programs")


@pytest.mark.every_version
def test_primitives_mean_the_same():
    def function(x):
        spectrum = jnp.fft.rfft(x)
        positive = jnp.abs(x) + 1
        return {
            "turned": (spectrum[1:] * spectrum[:-1].conj() * (1 + 2j) - spectrum[1:]).imag,
            "curves": jnp.tanh(-x) + jnp.exp(x) * jnp.log(positive) / jnp.sqrt(positive) + positive**-3,
            "compared": jnp.where(x < 0, x >= -1, x <= 1) * jnp.minimum(x, x.max(0)),
            "moved": jax.lax.pad(x[::-1, :, ::-1], 2.0, [(1, 0, 0), (0, 0, 0), (-1, 2, 0)])
            .at[1]
            .add(x[0, 0, 0]),
            "product": jnp.einsum("abc,dbc->bda", x, jnp.stack(jnp.unstack(x)[::2])),
        }

    x = np.random.default_rng(0).standard_normal((3, 2, 8), np.float32)
    theirs = run(translated(function, x), x=x)
    for name, ours in jax.jit(function)(x).items():
        np.testing.assert_allclose(theirs[name], ours, atol=1e-4, err_msg=name)


@pytest.mark.parametrize("size", [1, 7, 15, 400, 4096])
def test_a_spectrum_keeps_its_quiet_bins_without_float64(size):
    import onnx

    x = np.sin(np.outer([0.3, 2], np.arange(size))).astype("f") * np.hanning(size).astype("f")
    model = translated(lambda x: {"real": jnp.fft.rfft(x).real, "imag": jnp.fft.rfft(x).imag}, x)
    theirs, exact = run(model, x=x), np.fft.rfft(x.astype(float))
    np.testing.assert_allclose(theirs["real"] + 1j * theirs["imag"], exact, atol=5e-7 * abs(exact).max())
    graph = onnx.shape_inference.infer_shapes(onnx.load_from_string(model)).graph
    assert {x.type.tensor_type.elem_type for x in graph.value_info} == {onnx.TensorProto.FLOAT}


def by_halves(x, angles):
    first, second = jnp.split(x, 2, axis=-1)
    return x * jnp.tile(jnp.cos(angles), 2) + jnp.concatenate([-second, first], -1) * jnp.tile(
        jnp.sin(angles), 2
    )


def by_pairs(x, angles):
    even, odd, cos, sin = x[..., ::2], x[..., 1::2], jnp.cos(angles), jnp.sin(angles)
    return jnp.stack([even * cos - odd * sin, even * sin + odd * cos], -1).reshape(x.shape)


def as_complex(x, angles):
    turned = jax.lax.complex(*jnp.split(x, 2, axis=-1)) * jnp.exp(1j * angles)
    return jnp.concatenate([turned.real, turned.imag], -1)


def test_a_model_with_rotary_positions_gives_our_activations(own_components, music):
    @research.register("model", "rotary")
    class Rotary(research.Architecture):
        @property
        def heads(self):
            return research.usual_heads(self.pitches, "onset", "frame")

        @nn.compact
        def __call__(self, features, train):
            x = nn.LayerNorm()(nn.Dense(16)(features))
            angles = jnp.arange(x.shape[1])[:, None, None] / 10_000 ** (jnp.arange(4) / 4)
            for rotated, attend in (
                (by_halves, nn.dot_product_attention),
                (by_pairs, jax.nn.dot_product_attention),
                (as_complex, nn.dot_product_attention),
            ):
                query, key, value = (nn.DenseGeneral((2, 8))(x) for _ in range(3))
                x += nn.gelu(attend(rotated(query, angles), rotated(key, angles), value).reshape(x.shape))
            return {name: nn.Dense(head.width)(x) for name, head in self.heads.items()}

    config = configs.defaults("smoke")
    config.frontend, config.model = {"name": "mel"}, {"name": "rotary"}
    config = resolve(config, {"chunks.frames": 32, "chunks.overlap": 0}).to_dict()
    pipeline, audio = build_pipeline(config), music[1][: 32 * 512]
    model = StoredModel(config, pipeline, jax.jit(pipeline.init)(jax.random.key(0)))
    theirs = run(as_onnx(model, len(audio) / RATE), audio=audio[None])
    for head, roll in transcriber_of(model).analyse(audio, RATE).rolls.items():
        np.testing.assert_allclose(theirs[head], roll[None], atol=1e-3, strict=True)


@pytest.mark.parametrize(
    ("function", "name"),
    [(jnp.sort, "sort"), (jnp.fft.fft, "fft"), (lambda x: jax.lax.pad(x, 0.0, [(0, 0, 1)]), "pad")],
)
def test_another_primitive_is_refused_by_name(function, name):
    with pytest.raises(amt_jax.InputError, match=f"primitive '{name}'"):
        translated(lambda x: {"y": function(x).real}, np.zeros(4, np.float32))


def test_mistakes_write_nothing(cli, tmp_path):
    assert cli("export", "light", "-o", tmp_path / "a.onnx", "--seconds=nan").refused(2, "--seconds")
    assert cli("export", "light", "-o", tmp_path / "a.safetensors", "--seconds=5").refused(2, ".onnx")
    with mock.patch.dict("sys.modules", onnx=None):
        assert cli("export", "light", "-o", tmp_path / "a.onnx").refused(1, "amt-jax[onnx]")
    assert not list(tmp_path.iterdir())
    (tmp_path / "a.onnx.json").write_text("mine")
    assert cli("export", "light", "-o", tmp_path / "a.onnx").refused(1, "a.onnx.json", "--overwrite")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_window_too_long_to_run_is_refused(cli, tmp_path):
    assert cli("export", "piano", "-o", tmp_path / "a.onnx", "--seconds=600").refused(2, "to 60", "memory")
