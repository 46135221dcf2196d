"""A system small enough to reason about, and ways to run a real one for a few steps."""

import dataclasses
import json
import os
import socket
import subprocess

import flax.linen as nn
import jax
import numpy as np

from amt_jax.audio.framing import Frontend
from amt_jax.models.system import Network, System
from amt_jax.notes.rolls import ROLL_NAMES, Grid
from amt_jax.training.build import build, build_batches
from amt_jax.training.sharding import Sharded, make_mesh

BINS, PITCHES, FRAMES = 24, 6, 16
EXHAUSTIVE = bool(os.environ.get("TEST_EVERY_CONFIG"))  # for tests that take a minute a config


@dataclasses.dataclass(frozen=True)
class Raw(Frontend):
    hop_length: int = BINS

    def __call__(self, audio):
        return audio.reshape(len(audio), -1, BINS)


class Toy(nn.Module):
    @nn.compact
    def __call__(self, features, train):
        x = nn.tanh(nn.BatchNorm(use_running_average=not train)(nn.Dense(4)(features)))
        return {"frame": nn.Dense(PITCHES)(x)}


class Redraw(nn.Module):
    @nn.compact
    def __call__(self, frame, bins, train):
        return nn.Dense(bins)(frame)


def toy_system(reconstructor=None):
    return System(Raw(), Network(Toy(), reconstructor), Grid(0.032, pitches=PITCHES))


def toy_batch(seed=0, size=4):
    rng = np.random.default_rng(seed)
    return {
        **{name: rng.random((size, FRAMES * BINS), "f") for name in ("audio", "unlabelled")},
        **{name: (rng.random((size, FRAMES, PITCHES)) < 0.3).astype("f") for name in ROLL_NAMES},
        "has_audio": np.ones(size, bool),
    }


def assert_trees_close(ours, theirs, atol=1e-5):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=atol, rtol=1e-4), ours, theirs)


def losses_on(config, devices, steps=4, fixed_batch=False):
    system, method = build(config)
    sharded = Sharded(method, make_mesh(config, jax.devices()[:devices]), config.seed)
    batches, state, losses = build_batches(config, system)[0], sharded.init(), []
    for step in range(1, steps + 1):
        batch = sharded.put_batch(batches(1 if fixed_batch else step))
        state, metrics = sharded.step(state, batch, np.int32(step))
        losses.append(float(metrics["loss"]))
    return losses


def logged(workdir, key="loss"):
    lines = map(json.loads, (workdir / "metrics.jsonl").read_text().splitlines())
    return [(line["step"], line[key]) for line in lines if key in line]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def start(*arguments, devices=1, **environment):
    """`amt-jax` in a process of its own."""
    flags = os.environ["XLA_FLAGS"].replace("device_count=4", f"device_count={devices}")
    return subprocess.Popen(
        ["amt-jax", *map(str, arguments)],
        env={**os.environ, "XLA_FLAGS": flags, **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def start_pair(*arguments):
    cluster = {"AMT_COORDINATOR": f"127.0.0.1:{free_port()}", "AMT_NUM_PROCESSES": "2"}
    return [start(*arguments, AMT_PROCESS_ID=str(index), **cluster) for index in range(2)]


def finish(process, status=0):
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == status and "Traceback" not in err, err
    return out, err
