"""A disk that really fills: a small one in memory, which only the command sees."""

import sys

import pytest


@pytest.mark.parametrize(
    ("size", "command"),
    [
        ("16k", "transcribe song.wav --model light --format mid,npz -o disk"),
        ("16k", "prepare synthetic/smoke --data-dir disk"),
        ("100k", "train --config onsets_frames:smoke --workdir disk/run"),
    ],
)
def test_a_full_disk_is_told_in_a_few_lines(network, song, size, command):
    (song.parent / "disk").mkdir()
    script = f"mount -t tmpfs -o size={size} tmpfs disk && amt-jax {command}; s=$?; find disk >left; exit $s"
    _, err = network.run("unshare", "--mount", "sh", "-c", script, status=1, cwd=song.parent)
    *before, last = err.splitlines()
    assert "No space left" in err and last.startswith("error: ") and "free" in last and len(before) < 8
    assert ".partial" not in (song.parent / "left").read_text()


ABANDONING = """
import asyncio
import tensorstore
from amt_jax.cli import full_disk
full_disk.shorten_tracebacks()
promise, write = tensorstore.Promise.new()
async def give_up():
    write.__await__()
asyncio.run(give_up())
promise.set_result(None)
"""


def test_a_write_that_outlives_its_checkpoint_is_quiet_before_the_cause_is_known(network):
    assert network.run(sys.executable, "-c", ABANDONING)[1] == ""


LOGGING = """
import contextlib
import numpy as np
from ml_collections import ConfigDict
from amt_jax.training.logbook import Logbook
logbook = Logbook("disk", 0, ConfigDict())
logbook.write(1, {"loss": 1.0})
with contextlib.suppress(OSError):
    open("disk/filler", "wb", 0).write(bytes(10**6))
try:
    logbook.show(1, "noise", np.random.randint(0, 255, (99, 99, 3), "u1"))
except OSError as error:
    print(error)
"""


def test_a_full_disk_fails_the_event_log_at_once_and_cannot_hang_it(network, tmp_path):
    (tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=40k tmpfs disk && exec "$@"'
    command = ("unshare", "--mount", "sh", "-c", script, "sh", sys.executable, "-c", LOGGING)
    assert "No space left" in network.run(*command, cwd=tmp_path)[0]
