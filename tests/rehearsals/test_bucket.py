"""Data, workdir and model in an emulated bucket."""

import json
import signal
import sys

import numpy as np
import pytest
from toys import finish, logged, pair_environments, wait_until

import amt_jax

DATA = "gs://amt/data"
TRAIN = (
    *("amt-jax", "train", "--config=diffroll:smoke", "--config.mesh.fsdp=2"),
    *("--config.steps=50", "--config.checkpoint_every=10", "--config.eval_every=10"),
)


@pytest.fixture(scope="module")
def data(network, bucket):
    network.run("amt-jax", "prepare", "synthetic/smoke", "--workers=1", f"--data-dir={DATA}")
    return DATA


def test_two_processes_are_killed_resume_export_and_transcribe(network, bucket, data, song, tmp_path):
    def start_pair(*arguments):
        """Each has a working folder and a cache of its own, like a host."""
        hosts = [tmp_path / "host0", tmp_path / "host1"]
        for host in hosts:
            host.mkdir(exist_ok=True)
        return [
            network.start(*TRAIN, *arguments, cwd=host, environment={**cluster, "XDG_CACHE_HOME": str(host)})
            for host, cluster in zip(hosts, pair_environments(), strict=True)
        ]

    def in_bucket(key):
        lines = map(json.loads, bucket("gs://amt/run/metrics.jsonl").splitlines())
        return [(line["step"], line[key]) for line in lines if key in line]

    for process in start_pair("--workdir", tmp_path / "calm"):
        finish(process)

    remote = ("--workdir=gs://amt/run", f"--config.data.dir={data}")
    pair = start_pair(*remote)
    wait_until(lambda: len(in_bucket("validation/score")) >= 3, *pair)
    for process in pair:
        process.kill()
    for process in pair:
        finish(process, -signal.SIGKILL)
    assert len(in_bucket("loss")) < 50

    messages = [finish(process)[1] for process in start_pair(*remote)]
    assert "at step 0" not in messages[0]
    for key in ("loss", "validation/frame_f1"):
        assert in_bucket(key) == logged(tmp_path / "calm", key)
    assert len(in_bucket("loss")) == 50
    names = [item["name"] for item in json.loads(bucket("gs://storage/v1/b/amt/o?prefix=run/"))["items"]]
    assert sum("tfevents" in name for name in names) == 2 and "run/lease" not in names
    assert {name.split("/")[2] for name in names if "/checkpoints/" in name} == {"30", "40", "50"}

    model = "gs://amt/models/run.safetensors"
    network.run("amt-jax", "export", "gs://amt/run", "-o", model, cwd=tmp_path)
    network.run("amt-jax", "transcribe", song, "--model", model, "--format=mid,npz", cwd=tmp_path)
    expected = amt_jax.load(tmp_path / "calm").analyse(song).rolls["frame"]
    np.testing.assert_allclose(np.load(tmp_path / "song.npz")["frame"], expected, atol=1e-4)
    assert expected.std() > 1e-3 and (tmp_path / "song.mid").exists()
    assert not list(tmp_path.rglob("gs:"))


def test_a_new_host_finds_the_step_in_the_buckets_cache_whatever_the_seed(network, bucket, tmp_path):
    variables = {"JAX_COMPILATION_CACHE_DIR": "gs://amt/compiled", "JAX_LOG_COMPILES": "1"}
    train = ("amt-jax", "train", "--config=diffroll:smoke", "--config.model.dilations=(1,)")
    for seed in (0, 1):
        options = (f"--config.seed={seed}", "--workdir", tmp_path / str(seed))
        _, err = network.run(*train, *options, environment=variables)
        assert ("cache hit for 'jit_step'" in err) == bool(seed)


def test_a_table_is_made_in_the_bucket(network, bucket, data):
    options = (
        "--size=smoke",
        "--config.steps=1",
        "--config.model.dilations=(1,)",
        f"--config.data.dir={data}",
    )
    out, _ = network.run("amt-jax", "reproduce", "diffroll-table1", "--workdir=gs://amt/tables", *options)
    assert out == bucket("gs://amt/tables/table.md") != ""


def test_evaluate_reads_the_bucket_where_the_disk_has_no_room(network, bucket, data, tmp_path):
    evaluate = ("evaluate", "--dataset=synthetic/smoke", f"--data-dir={data}", "--json")
    network.run("amt-jax", *evaluate, "gs://amt/copied.json", environment={"XDG_CACHE_HOME": str(tmp_path)})
    assert list(tmp_path.rglob("*array_record*"))

    full = "import amt_jax.host.disk as f; f.free_bytes = lambda _: 0; import amt_jax.cli.main as m; m.main()"
    cache = {"XDG_CACHE_HOME": str(tmp_path / "full")}
    _, err = network.run(sys.executable, "-c", full, *evaluate, "gs://amt/direct.json", environment=cache)
    assert "no room" in err and not list(tmp_path.rglob("full/**/*array_record*"))
    assert bucket("gs://amt/direct.json") == bucket("gs://amt/copied.json") != ""


def test_the_doctor_leaves_the_bucket_as_it_was(network, bucket):
    doctor = ("amt-jax", "doctor", "--config=diffroll:smoke", "--workdir=gs://amt/checked")
    pair = [network.start(*doctor, environment=cluster) for cluster in pair_environments()]
    first, second = (finish(process)[0] for process in pair)
    assert "2 processes" in first and "groups of 1 and 1" in first and "wrote, read and removed" in first
    assert all(line.startswith("[Gloo]") for line in second.splitlines())  # which is JAX's own greeting
    assert not json.loads(bucket("gs://storage/v1/b/amt/o?prefix=checked"))["items"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("train --config=diffroll:smoke --workdir=gs://absent/run", "no bucket named absent"),
        ("evaluate --dataset=maps --json=gs://absent/scores.json", "no bucket named absent"),
        ("export gs://amt/nothing -o model.safetensors", "no such model"),
    ],
)
def test_a_storage_error_gives_its_cause(network, bucket, tmp_path, arguments, words):
    _, err = network.run("amt-jax", *arguments.split(), status=1, cwd=tmp_path)
    assert words in err and "disk space" not in err and not list(tmp_path.iterdir())
