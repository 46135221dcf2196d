import jax
import pytest
import soundfile
from toys import logged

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


@pytest.mark.slow
@pytest.mark.usefixtures("one_device")
def test_a_trained_model_goes_on_with_a_folder_of_audio_alone(cli, music, tmp_path, monkeypatch):
    monkeypatch.setattr(jax, "devices", jax.local_devices)
    (source := tmp_path / "mine").mkdir()
    soundfile.write(source / "take.flac", music[1], 16_000)
    assert cli("prepare", "folder", "--source", source, "--data-dir", tmp_path / "data").status == 0

    def losses(name, *options):
        quick = ("--config=reconvat:smoke", "--config.reconstruction.enabled=false")
        places = (f"--workdir={tmp_path / name}", f"--config.data.dir={tmp_path / 'data'}")
        assert cli("train", *quick, *places, *options).status == 0
        return [logged(tmp_path / name, f"loss/{term}")[0][1] for term in ("frame", "vat_unlabelled")]

    first, start = losses("first"), f"--config.init_from={tmp_path / 'first'}@last"
    same, new = losses("same", start), losses("new", start, "--config.data.unlabelled=folder")
    assert first[0] != same[0] == new[0] and same[1] != new[1]
