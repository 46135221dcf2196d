import dataclasses

import jax
import numpy as np
import pytest
from PIL import Image

import amt_jax
from amt_jax.inference.inpainting import inpaint
from amt_jax.methods.sampling import Sampler
from amt_jax.storage.stored import read_model


@pytest.mark.slow
def test_generate_and_inpaint_write_notes_pictures_and_animations(cli, trained, song, tmp_path):
    for command in (("generate", "--seconds=3"), ("inpaint", song, "--mask=1:2")):
        notes, picture, film = (tmp_path / f"{command[0]}.{suffix}" for suffix in ("mid", "png", "gif"))
        options = ("-o", notes, "--plot", picture, "--animate", film, "--frame-threshold=1e-6")
        assert cli(*command, "--model", trained("diffroll"), *options).status == 0
        assert len(amt_jax.read_notes(notes)) and picture.exists() and Image.open(film).n_frames >= 4
    assert amt_jax.read_notes(tmp_path / "generate.mid").end <= 3.05


def test_the_masked_audio_is_not_heard_and_the_rest_is(trained):
    rng, model = np.random.default_rng(0), read_model(trained("diffroll"))
    weights = jax.tree.map(lambda x: rng.normal(0, 0.2, x.shape).astype("f"), model.variables)
    audio, chunking = rng.normal(0, 0.1, 48_000).astype("f"), amt_jax.load(trained("diffroll")).chunking

    def sample(louder):
        changed = audio.copy()
        changed[louder] *= 5
        randomised = dataclasses.replace(model, variables=weights)
        return inpaint(randomised, chunking, Sampler(steps=2), [changed], 1.0, 2.0)

    plain = sample(slice(0))
    np.testing.assert_array_equal(sample(slice(17_000, 31_000)), plain)
    assert np.abs(sample(slice(0, 8_000)) - plain).max() > 1e-3
