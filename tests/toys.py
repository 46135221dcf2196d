"""A pipeline small enough to reason about, and ways to run a real one for a few steps."""

import contextlib
import dataclasses
import importlib.util
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import flax.linen as nn
import jax
import numpy as np
import pytest

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.codecs.rolls import ROLL_NAMES, Grid
from amt_jax.configs import loading
from amt_jax.data.augment import Augmentation
from amt_jax.models.heads import Architecture, usual_heads
from amt_jax.models.pipeline import Pipeline
from amt_jax.training.build import build, build_batches, build_sharded

BINS, PITCHES, FRAMES = 24, 6, 16
LAUNCH = Path(__file__).parents[1] / "launch"
AWKWARD = ["train", "--config.model.dilations=(1, 2)", 'it\'s "$HOME" `id`; *', "", "a\nb & \\"]


@dataclasses.dataclass(frozen=True)
class Raw(Frontend):
    hop_length: int = BINS

    def __call__(self, audio):
        return audio.reshape(len(audio), -1, BINS)


class Toy(Architecture):
    @property
    def heads(self):
        return usual_heads(self.pitches, "frame")

    @nn.compact
    def __call__(self, features, train):
        x = nn.tanh(nn.BatchNorm(use_running_average=not train)(nn.Dense(4)(features)))
        return {"frame": nn.Dense(PITCHES)(x)}


class Redraw(nn.Module):
    @nn.compact
    def __call__(self, frame, bins, train):
        return nn.Dense(bins)(frame)


def slow_except(usual, cases):
    """The cases as parameters, all marked slow except the usual ones."""
    return [pytest.param(x, marks=() if x in usual else pytest.mark.slow) for x in cases]


def toy_pipeline(reconstructor=None):
    return Pipeline(Raw(), Toy(PITCHES), Grid(0.032, pitches=PITCHES), reconstructor)


def toy_batch(seed=0, size=4):
    rng = np.random.default_rng(seed)
    return {
        **{name: rng.random((size, FRAMES * BINS), "f") for name in ("audio", "unlabelled")},
        **{name: (rng.random((size, FRAMES, PITCHES)) < 0.3).astype("f") for name in ROLL_NAMES},
        **{f"has_{name}": np.ones(size, bool) for name in ("audio", *ROLL_NAMES)},
    }


def assert_trees_close(ours, theirs, atol=1e-5):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=atol, rtol=1e-4), ours, theirs)


def losses_on(config, devices, steps=4, fixed_batch=False):
    pipeline, method = build(config)
    sharded = build_sharded(config, pipeline, method, jax.devices()[:devices])
    batches, state, losses = build_batches(config, pipeline)[0], sharded.init(), []
    for step in range(1, steps + 1):
        batch = sharded.put_batch(batches(1 if fixed_batch else step, sharded.share))
        state, metrics = sharded.step(state, batch, np.int32(step))
        losses.append(float(metrics["loss"]))
    return losses


def logged(workdir, key="loss"):
    path = workdir / "metrics.jsonl"
    lines = map(json.loads, path.read_text().split("\n")[:-1] if path.exists() else [])
    return [(line["step"], line[key]) for line in lines if key in line]


def require(condition, what):
    """Skips a test that lacks a program or a privilege."""
    if not condition:
        pytest.skip(f"needs {what}", allow_module_level=True)


def require_module(name):
    require(importlib.util.find_spec(name), name)
    return importlib.import_module(name)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def one_device_flags():
    return os.environ["XLA_FLAGS"].replace("device_count=4", "device_count=1")


def on_one_device(**variables):
    """An environment in which commands share their compiled models."""
    return {**os.environ, "XLA_FLAGS": one_device_flags(), **variables}


def start(*arguments, devices=1, **environment):
    """`amt-jax` in a process of its own."""
    flags = one_device_flags().replace("device_count=1", f"device_count={devices}")
    return subprocess.Popen(
        ["amt-jax", *map(str, arguments)],
        env={**os.environ, "XLA_FLAGS": flags, **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def pair_environments():
    cluster = {"AMT_COORDINATOR": f"127.0.0.1:{free_port()}", "AMT_NUM_PROCESSES": "2"}
    cluster["JAX_COMPILATION_CACHE_DIR"] = jax.config.jax_compilation_cache_dir
    return [{**cluster, "AMT_PROCESS_ID": str(index)} for index in range(2)]


def start_pair(*arguments):
    return [start(*arguments, **environment) for environment in pair_environments()]


def wait_until(condition, *processes):
    """Fails if one of the processes ends first, or after ten minutes."""
    deadline = time.monotonic() + 600
    while not condition():
        for process in processes:
            assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def finish(process, status=0):
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == status and "Traceback" not in err, err
    return out, err


RECORDER = f"""#!{sys.executable}
import json, os, pathlib, sys, time
names = ("AMT_PROCESS_ID", "SLURM_ARRAY_TASK_ID", "SLURM_PROCID")
rank = next((os.environ[name] for name in names if name in os.environ), "0")
log = pathlib.Path(__file__).resolve().with_name(f"rank{{rank}}")
with log.open("a") as file:
    print(json.dumps(sys.argv[1:]), file=file)
with log.with_name("caches").open("a") as file:
    print(os.environ.get("JAX_COMPILATION_CACHE_DIR"), file=file)
status = os.environ["STATUSES"].split()[len(log.read_text().splitlines()) - 1]
os.write(1, b"recorded\\n")  # in one piece, as the hosts share a pipe
while status == "hang" and not log.with_name("go").exists():
    time.sleep(0.05)
sys.exit(0 if status == "hang" else int(status))
"""


def recorder(folder, statuses):
    """The environment of an `amt-jax` that notes its arguments, and ends with one status for each attempt.

    `hang` waits for a file named `go`.
    """
    (folder / "amt-jax").write_text(RECORDER)
    (folder / "amt-jax").chmod(0o755)
    return {"PATH": f"{folder}:{os.environ['PATH']}", "STATUSES": statuses}


def received(folder):
    """The recorder's arguments, by process and attempt."""
    return [list(map(json.loads, path.read_text().splitlines())) for path in sorted(folder.glob("rank*"))]


@contextlib.contextmanager
def later_release(folder):
    """As a release might be: `augment.wobble` is a new key, and every recipe has changed and uses it."""
    shipped = shutil.copytree(loading.SHIPPED, folder / "shipped", dirs_exist_ok=True)
    change = "config.batch_size *= 2; config.optimizer.weight_decay = 0.5; config.augment.wobble = 1.0"
    for path in shipped.glob("*.py"):
        path.write_text(path.read_text().replace("return config", f"{change}; return config"))
    later = dataclasses.make_dataclass("Later", [("wobble", float, 0.0)], bases=(Augmentation,), frozen=True)
    with (
        mock.patch.object(loading, "SHIPPED", shipped),
        mock.patch.object(sys.modules["amt_jax.configs.defaults"], "Augmentation", later),
        mock.patch("amt_jax.training.build.Augmentation", later),
    ):
        yield


@contextlib.contextmanager
def running(command, environment, ready):
    with subprocess.Popen(command, env=os.environ | environment) as process:
        try:
            wait_until(ready, process)
            yield
        finally:
            process.terminate()
