import numpy as np
import pytest
import soundfile
from toys import logged, thorough

from amt_jax.experiments.jobs import Setting, row_jobs
from amt_jax.experiments.table import tables
from amt_jax.training.build import unlabelled_size


def paper_jobs(name):
    return {label: job for label, (job,) in row_jobs(tables()[name], Setting("w")).items()}


def test_the_onset_rows_have_the_batches_and_rates_of_the_authors_scripts():
    configs = {label: job.config() for label, job in paper_jobs("reconvat-onset").items()}
    for label, wanted in {
        "Small: ReconVAT": (8, 8, 1e-3, 1_000),
        "Small: Onsets and Frames, VAT": (8, 8, 5e-4, 10_000),
        "Small: Thickstun": (1, 0, 1e-4, 1_000),
    }.items():
        config = configs[label]
        rates = config.optimizer.learning_rate, config.optimizer.decay_every
        assert (config.batch_size, unlabelled_size(config), *rates) == wanted
        assert config.data.train == "maps@small"


def test_the_continual_rows_go_on_from_one_model_and_differ_in_their_unlabelled_audio_alone():
    first, same, new = paper_jobs("reconvat-continual").values()
    assert same.after == new.after == first and not first.after
    assert {key for key, x in new.overrides.items() if x != same.overrides[key]} == {"data.unlabelled"}
    before, after = first.config(), same.config(staged=False)
    decays = before.steps // before.optimizer.decay_every
    ended = before.optimizer.learning_rate * before.optimizer.decay_rate**decays
    assert after.optimizer.learning_rate == pytest.approx(ended, rel=1e-3)


@thorough
def test_a_trained_model_goes_on_with_a_folder_of_audio_alone(cli, trained, music, tmp_path):
    (source := tmp_path / "mine").mkdir()
    soundfile.write(source / "take.flac", music[1], 16_000)
    data = f"--config.data.dir={tmp_path}/data"
    assert cli("prepare", "folder", "--source", source, "--data-dir", tmp_path / "data").status == 0
    train = ("train", "--config=reconvat:smoke", f"--config.init_from={trained('reconvat')}@last", data)
    assert cli(*train, "--workdir", tmp_path / "new", "--config.data.unlabelled=folder").status == 0
    assert cli(*train, "--workdir", tmp_path / "same").status == 0
    new, same = (np.array(logged(tmp_path / x, "loss/vat_unlabelled"))[:, 1] for x in ("new", "same"))
    assert len(new) == 4 and (new != same).all()
