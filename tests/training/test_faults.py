import os
import shutil
import signal

import orbax.checkpoint as ocp
import pytest
from etils import epath
from toys import finish, logged, start, wait_until

from amt_jax.storage.stored import read_model
from amt_jax.storage.workdir import CHECKPOINTS, steps
from amt_jax.training.claim import exclusive, lease

TRAIN = ("train", "--config=invariant:smoke", "--config.mesh.fsdp=2")  # the quickest to compile
LONG = (*TRAIN, "--config=diffroll:smoke", "--config.steps=60", "--config.checkpoint_every=7")


@pytest.fixture
def workdir(trained, tmp_path):
    return shutil.copytree(trained("invariant"), tmp_path / "run")


@pytest.mark.slow
def test_a_run_that_is_killed_during_a_save_and_then_terminated_logs_the_same_losses(cli, tmp_path):
    calm, troubled = tmp_path / "calm", tmp_path / "troubled"
    assert cli(*LONG, "--workdir", calm).status == 0

    process = start(*LONG, "--workdir", troubled, devices=4)
    wait_until(lambda: list(troubled.glob("checkpoints/14*")), process)
    process.kill()
    finish(process, -signal.SIGKILL)

    process = start(*LONG, "--workdir", troubled, devices=4)
    wait_until(lambda: (troubled / "metrics.jsonl").read_text().count("\n") > 30, process)
    process.terminate()
    assert "resumes" in finish(process, 143)[1]
    assert steps(troubled, CHECKPOINTS)[-1] == logged(troubled)[-1][0] < 60

    assert cli(*LONG, "--workdir", troubled).status == 0
    assert logged(troubled) == logged(calm)
    assert [step for step, _ in logged(troubled)] == list(range(1, 61))


def test_more_steps_resume_on_another_mesh(cli, workdir, tmp_path):
    twin = shutil.copytree(workdir, tmp_path / "twin")
    assert cli(*TRAIN, "--config.steps=6", "--workdir", twin).status == 0
    assert cli(*TRAIN, "--config.steps=6", "--config.mesh.fsdp=1", "--workdir", workdir).status == 0
    assert dict(logged(workdir)) == pytest.approx(dict(logged(twin)), rel=1e-4)
    assert len(logged(workdir)) == 6


@pytest.mark.parametrize("change", ["model.layer2=4", "data.frames=32", "seed=1"])
def test_a_changed_config_is_refused_by_its_key(cli, workdir, change):
    before = (workdir / "config.json").read_text()
    assert cli(*TRAIN, f"--config.{change}", "--workdir", workdir).refused(2, change.partition("=")[0])
    assert (workdir / "config.json").read_text() == before


def test_a_workdir_in_use_is_refused(cli, workdir):
    with exclusive(str(workdir)):
        assert cli(*TRAIN, "--workdir", workdir).refused(1, "in use")


def test_a_lease_is_refused_while_it_is_renewed_and_taken_once_it_is_stale(tmp_path):
    path = epath.Path(tmp_path / "lease")
    with lease(path, 0.05), pytest.raises(TimeoutError), lease(path, 0.5):
        pass
    path.write_text("left by a killed run")
    with lease(path, 0.05):
        assert path.read_text() != "left by a killed run"


@pytest.mark.parametrize(
    ("saving", "advice"), [(50, "step 4 is kept"), (1, "warm_start={}@4")], ids=["sound", "past saving"]
)
def test_after_a_loss_that_is_not_finite_the_advice_works(cli, workdir, tmp_path, saving, advice):
    train = (*TRAIN, "--config.steps=20", f"--config.checkpoint_every={saving}")
    outcome = cli(*train, "--config.optimizer.learning_rate=1e30", "--workdir", workdir)
    assert outcome.refused(1, "not finite", advice.format(workdir))
    where = [tmp_path / "other", f"--config.{advice.format(workdir)}"] if "@" in advice else [workdir]
    assert cli(*train, "--config.optimizer.learning_rate=1e-6", "--workdir", *where).status == 0


def test_a_full_disk_damages_no_earlier_checkpoint(cli, workdir, monkeypatch):
    async def no_space(*args, **kwargs):
        raise OSError(28, os.strerror(28))

    with monkeypatch.context() as patch:
        patch.setattr(ocp.PyTreeCheckpointHandler, "async_save", no_space)
        assert cli(*TRAIN, "--config.steps=6", "--workdir", workdir).refused(1, "No space", "untouched")
    assert steps(workdir, CHECKPOINTS) == [4]
    assert cli(*TRAIN, "--config.steps=6", "--workdir", workdir).status == 0
    assert [step for step, _ in logged(workdir)] == [1, 2, 3, 4, 5, 6]


def test_init_from_takes_the_weights_and_the_architecture(cli, trained, tmp_path):
    changes = ("data.train=synthetic/smoke", "steps=1", "optimizer.learning_rate=0")
    options = [f"--config.{change}" for change in (*changes, f"init_from={trained('invariant')}")]
    assert cli("train", "--config=invariant:small", *options, "--workdir", tmp_path).status == 0
    old, new = (
        read_model(path).variables["params"]["transcriber"] for path in (trained("invariant"), tmp_path)
    )
    assert (old["output"]["kernel"] == new["output"]["kernel"]).all() and old["output"]["kernel"].any()


def test_the_profiler_writes_a_trace(cli, tmp_path):
    assert cli(*TRAIN, "--config.steps=9", "--config.profile", "--workdir", tmp_path).status == 0
    assert list(tmp_path.rglob("*.xplane.pb"))
