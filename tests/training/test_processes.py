import json
import os
import shutil
import signal
import subprocess
import sys

import pytest
from toys import (
    finish,
    logged,
    one_device_flags,
    pair_environments,
    start_pair,
    wait_until,
)

from amt_jax.configs.loading import names

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", names())
def test_two_processes_give_the_losses_of_one(name, trained, tmp_path):
    expected = dict(logged(trained(name)))
    pair = start_pair("train", f"--config={name}:smoke", "--config.mesh.fsdp=2", "--workdir", tmp_path)
    first, second = (finish(process)[1] for process in pair)
    assert len(logged(tmp_path)) == 4 and dict(logged(tmp_path)) == pytest.approx(expected, rel=2e-3)
    assert "validation F1" in first and "validation F1" not in second


@pytest.mark.every_version
def test_two_processes_that_are_given_a_cache_resume(tmp_path):
    """From JAX 0.12 they hang if the first loads the step, which the second has to compile."""
    train = ("train", "--config=diffroll:smoke", "--config.model.dilations=(1,)", "--config.mesh.fsdp=2")
    for steps in (2, 4):  # its rate is constant, so both compile the same step
        for process in start_pair(*train, f"--config.steps={steps}", "--workdir", tmp_path):
            finish(process)
    assert [step for step, _ in logged(tmp_path)] == [1, 2, 3, 4]


def test_two_processes_share_out_the_recordings(cli, song, tmp_path):
    shutil.copy(song, tmp_path / "twin.wav")
    outputs = [finish(process)[0] for process in start_pair("transcribe", tmp_path, "-o", tmp_path)]
    assert [out.count(".mid") for out in outputs] == [1, 1]

    evaluate = ("evaluate", "--dataset=synthetic/smoke", "--json")
    cli(*evaluate, tmp_path / "one.json")
    for process in start_pair(*evaluate, tmp_path / "two.json"):
        finish(process)
    one, two = (json.loads((tmp_path / name).read_text()) for name in ("one.json", "two.json"))
    assert len(two["recordings"]) == 2 and two["mean"] == pytest.approx(one["mean"], abs=1e-3)


def test_two_processes_save_the_latest_and_the_best_at_every_step(tmp_path):
    every = ("--config.steps=12", "--config.checkpoint_every=1", "--config.eval_every=1")
    for process in start_pair("train", "--config=invariant:smoke", *every, "--workdir", tmp_path):
        finish(process)
    assert len(logged(tmp_path, "validation/score")) == 12 and len(list(tmp_path.glob("best/*"))) == 1


def test_sigterm_to_one_process_while_a_resumed_run_compiles_stops_both(trained, tmp_path):
    run = shutil.copytree(trained("diffroll"), tmp_path / "run")
    endless = ("--config.steps=1000000", "--config.eval_every=1000000")
    first, second = start_pair("train", "--config=diffroll:smoke", *endless, "--workdir", run)
    wait_until(lambda: "at step 4" in first.stderr.readline(), first, second)
    second.terminate()
    for process in (first, second):
        finish(process, 143)
    assert (run / f"checkpoints/{logged(run)[-1][0]}").exists()


def test_loading_workers_give_the_same_losses_and_outlast_a_sigterm_to_them_all(trained, tmp_path):
    endless = ("--config.steps=1000000", "--config.eval_every=1000000", "--config.data.workers=2")
    command = ["amt-jax", "train", "--config=invariant:smoke", "--config.mesh.fsdp=2", *endless]
    run = subprocess.Popen(
        [*command, "--workdir", tmp_path],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    )
    wait_until(lambda: (tmp_path / "metrics.jsonl").exists() and len(logged(tmp_path)) >= 4, run)
    os.killpg(run.pid, signal.SIGTERM)
    finish(run, 143)
    assert logged(tmp_path)[:4] == logged(trained("invariant"))
    assert (tmp_path / f"checkpoints/{logged(tmp_path)[-1][0]}").exists()


def in_pair(program, folders, cache):
    """Processes that run `program` once they have joined as the commands do, each in its own folder."""
    start = "from amt_jax.host import processes, startup; import jax, time; startup.start()\n"
    inherited = {**os.environ, "XLA_FLAGS": one_device_flags()}
    return [
        subprocess.Popen(
            [sys.executable, "-c", start + program],
            env=inherited | cluster | {"JAX_COMPILATION_CACHE_DIR": str(cache)},
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for cluster, folder in zip(pair_environments(), folders, strict=True)
    ]


@pytest.mark.parametrize("shared_folder", [True, False])
def test_processes_keep_a_cache_only_in_a_folder_that_they_share(tmp_path, shared_folder):
    (tmp_path / "other").mkdir()
    folders = tmp_path, tmp_path if shared_folder else tmp_path / "other"
    pair = in_pair("print('cache', jax.config.jax_compilation_cache_dir)", folders, "compiled")
    (out, err), (other_out, _) = map(finish, pair)
    assert all(x.endswith(f"cache {'compiled' if shared_folder else None}\n") for x in (out, other_out))
    assert ("do not share compiled" in err) != shared_folder and not list(tmp_path.rglob(".seen*"))


def test_processes_outwait_a_stale_lease_and_end_on_sigterm(tmp_path):
    program = "processes.on_first(lambda: time.sleep(35)); print('waited', flush=True); time.sleep(300)"
    pair = in_pair(program, [tmp_path] * 2, tmp_path)
    for process in pair:
        assert "waited\n" in process.stdout
    for process in pair:
        process.terminate()
    assert [process.wait(60) for process in pair] == [-signal.SIGTERM] * 2
