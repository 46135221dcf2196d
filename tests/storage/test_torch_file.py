from pathlib import Path

import numpy as np
import pytest
from toys import require_module

import amt_jax
from amt_jax.storage.torch_file import read_torch_file

FILES = sorted(Path(__file__).with_name("torch_files").glob("*.pt"))
COUNTS = np.arange(12.0).reshape(3, 4)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_tensors_are_read_and_nothing_is_called(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = {"plain": COUNTS, "view": COUNTS.T[1:, ::2], "parameter": COUNTS + 1, "scalar": 7}
    np.testing.assert_equal(read_torch_file(path), {**expected, "half": COUNTS, "brain": COUNTS})
    assert len(FILES) == 4 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_mutated_file_gives_tensors_or_an_input_error(path, tmp_path):
    rng, refusals = np.random.default_rng(0), 0
    for _ in range(300):
        data = np.frombuffer(path.read_bytes(), np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        (tmp_path / "mutant.pt").write_bytes(
            data[: rng.choice([len(data), rng.integers(len(data))], p=[0.9, 0.1])]
        )
        try:
            assert all(isinstance(x, np.ndarray) for x in read_torch_file(tmp_path / "mutant.pt").values())
        except amt_jax.InputError:
            refusals += 1
    assert refusals > 30


def test_a_mismatch_names_the_tensor(cli, tmp_path):
    outcome = cli("import-torch", FILES[0], "--config=diffroll", "-o", tmp_path / "model.safetensors")
    assert outcome.refused(1, FILES[0].name, "diffusion_embedding.projection1.bias") and not list(
        tmp_path.iterdir()
    )


@pytest.mark.parametrize("zipped", [True, False])
def test_an_imported_model_gives_pytorchs_output(cli, tmp_path, music, zipped):
    torch = require_module("torch")
    from benchmarks.baselines import Reconstruction

    baseline, audio = Reconstruction(), music[1][: 64 * 512]
    torch.save(
        baseline.model.eval().state_dict(), tmp_path / "theirs.pt", _use_new_zipfile_serialization=zipped
    )
    options = ("--config=unet_reconstruction", "--config.chunks.frames=64", "--config.chunks.overlap=0")
    assert cli("import-torch", tmp_path / "theirs.pt", *options, "-o", tmp_path / "ours").status == 0
    ours = amt_jax.load(tmp_path / "ours").analyse(audio, 16_000).rolls
    theirs = baseline.transcribe({"audio": torch.from_numpy(audio)[None]})[0].detach()
    np.testing.assert_allclose(ours["frame"], theirs, atol=1e-4)
