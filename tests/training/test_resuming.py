"""Which config a run goes on with. `test_released.py` does the same to a workdir of the first release."""

import contextlib
import json
import shutil

import pytest
from toys import later_release, logged, slow_except

from amt_jax.configs.keys import flatten
from amt_jax.configs.loading import names, resolve
from amt_jax.errors import UsageError
from amt_jax.storage.workdir import read_config
from amt_jax.training.resuming import Origin, config_for, record_run

SPECS = [f"{name}:{size}" for name in names() for size in ("paper", "small", "smoke")]
OWN = """
from amt_jax.configs import load
def get_config():
    config = load("diffroll:smoke")
    config.update({})
    return config
"""


@pytest.fixture
def begin(tmp_path, monkeypatch):
    """Records a run as `train` does, without training it."""

    def record(spec, overrides=None, first_release=False):
        config, origin = config_for(spec, overrides or {}, str(tmp_path / "absent"))
        stored = {key: x for key, x in config.to_dict().items() if key != "recipe" or not first_release}
        (tmp_path / "config.json").write_text(json.dumps(stored))
        (tmp_path / "run.json").write_text(json.dumps({"format_version": 1, **vars(origin)}))
        (tmp_path / "checkpoints/1").mkdir(parents=True, exist_ok=True)
        return flatten(config)

    return record


@pytest.fixture
def resume(tmp_path):
    return lambda spec, overrides=None: flatten(config_for(spec, overrides or {}, str(tmp_path))[0])


def test_a_new_key_and_a_changed_recipe_change_nothing(begin, resume, tmp_path):
    begun = begin("diffroll:smoke", {"seed": 3})
    with later_release(tmp_path):
        assert resolve("diffroll:smoke").batch_size != begun["batch_size"]
        assert resume("diffroll:smoke") == {**begun, "augment.wobble": 0.0}
        assert resume("diffroll:smoke", {"seed": "3", "steps": "9"})["steps"] == 9
        with pytest.raises(UsageError, match=r"config\.augment\.wobble was 0\.0 and is now 0\.5"):
            resume("diffroll:smoke", {"augment.wobble": "0.5"})


def test_steps_that_cut_a_run_short_are_not_taken_for_its_recipe(begin, resume):
    begin("piano", {"steps": 4_000})
    assert resume("piano")["steps"] == resolve("piano").steps
    begin("piano", {"steps": 10**7})
    assert resume("piano")["steps"] == 10**7


@pytest.mark.parametrize("first_release", [False, True])
@pytest.mark.parametrize("spec", slow_except(["piano:paper", "reconvat:smoke"], SPECS))
def test_every_other_config_is_refused(begin, resume, spec, first_release):
    begun = begin(spec, first_release=first_release)
    assert resume(spec) == begun
    name, size = spec.split(":")
    for other in (x for x in SPECS if x != spec and (x.startswith(f"{name}:") or x.endswith(size))):
        with pytest.raises(UsageError, match=r"config\.\S+ was"):
            resume(other)


def test_a_users_file_counts_as_overrides_of_its_recipe(begin, resume, tmp_path):
    own = tmp_path / "own.py"
    own.write_text(OWN.format("seed=5"))
    begun = begin(str(own))
    with later_release(tmp_path):
        own.write_text(OWN.format("seed=5, steps=70"))
        assert resume(str(own)) == {**begun, "steps": 70, "augment.wobble": 0.0}
        own.write_text(OWN.format("seed=6"))
        with pytest.raises(UsageError, match=r"config\.seed was 5 and is now 6"):
            resume(str(own))


def test_fine_tuning_resumes_without_the_file_that_it_began_from(cli, trained, tmp_path):
    start = shutil.copytree(trained("invariant"), tmp_path / "start")
    train = ("train", "--config=invariant:smoke", "--config.mesh.fsdp=2", f"--config.init_from={start}")
    assert cli(*train, "--workdir", tmp_path / "run").status == 0
    shutil.rmtree(start)
    assert cli(*train, "--workdir", tmp_path / "run", "--config.steps=5").status == 0
    assert len(logged(tmp_path / "run")) == 5 and read_config(tmp_path / "run")["init_from"] == str(start)


@pytest.mark.parametrize("best", [0, 4])
def test_a_start_that_was_only_scored_is_forgotten_and_trained_weights_are_not(tmp_path, best):
    record_run(str(tmp_path), resolve("diffroll:smoke", {"seed": 1}), {}, Origin(4))
    (tmp_path / f"best/{best}").mkdir(parents=True)
    (tmp_path / "metrics.jsonl").write_text('{"step": 0, "validation/score": 0.9}\n')
    with pytest.raises(UsageError, match="seed") if best else contextlib.nullcontext():
        record_run(str(tmp_path), resolve("diffroll:smoke"), {}, Origin(4))
    assert (tmp_path / "best").exists() == (tmp_path / "metrics.jsonl").exists() == bool(best)


@pytest.mark.parametrize("start", ["load('diffroll:smoke')", "load('diffroll:smoke'); config.recipe = ''"])
def test_an_overridden_rate_outlasts_ones_own_file_until_that_is_edited(begin, resume, tmp_path, start):
    def own(rate):
        body = f"config = {start}; config.optimizer.learning_rate = {rate}; return config"
        (tmp_path / "own.py").write_text(f"from amt_jax.configs import load\ndef get_config(): {body}")
        return str(tmp_path / "own.py")

    begun = begin(own(0.5), {"optimizer.learning_rate": "0.25", "seed": 4})
    assert resume(own(0.5)) == begun and begun["optimizer.learning_rate"] == 0.25
    assert resume(own(0.125))["optimizer.learning_rate"] == 0.125
