"""python -m benchmarks.bucket: batches a second from a local disk, and from a bucket that is slow to answer.

It needs amt-jax[rehearsals]. Run it in a network that holds only loopback, as `docs/benchmarks.md` shows.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

from benchmarks.pipeline import write_recording
from tests import bucket_server

_PORT, _DELAY_SECONDS = 9023, 0.03
_RECORDINGS, _SECONDS_EACH = 30, 120
_TURNS, _BATCHES = 5, 10


def main(folder: Path) -> None:
    from amt_jax.data.preparing import prepare

    for number in range(_RECORDINGS):
        write_recording(folder / f"source/train/{number}.wav", _SECONDS_EACH)
    for data_dir in (folder / "data", "gs://amt/data"):
        prepare("folder", folder / "source", data_dir, workers=1)

    print("| Config | Local disk | Bucket | Ratio | Bucket, with no room for a copy |\n|---|---|---|---|---|")
    for name in ("diffroll", "invariant"):
        timers = _timer(name, str(folder / "data")), _timer(name, "gs://amt/data")
        local, bucket = map(
            statistics.median, zip(*([timer() for timer in timers] for _ in range(_TURNS)), strict=True)
        )
        with (
            mock.patch("amt_jax.host.disk.free_bytes", return_value=0),
            mock.patch.dict(os.environ, XDG_CACHE_HOME=str(folder / "full")),
        ):
            direct = _timer(name, "gs://amt/data", has_room=False)()
        print(f"| `{name}` | {local:.1f} | {bucket:.1f} | {bucket / local:.2f} | {direct:.1f} |", flush=True)


def _timer(name: str, data_dir: str, has_room: bool = True) -> Callable[[], float]:
    """Gives the batches a second of the training loop's own pipeline, once that has warmed up."""
    import jax

    from amt_jax.configs.loading import resolve
    from amt_jax.training.build import build, build_batches, build_sharded
    from amt_jax.training.feeding import prefetched

    config = resolve(name, {"data.train": "folder", "data.dir": data_dir})
    config.data.resident &= has_room  # which needs a copy too
    pipeline, method = build(config)
    batches, sharded = (
        build_batches(config, pipeline)[0],
        build_sharded(config, pipeline, method, jax.devices()),
    )

    def timer() -> float:
        # Read to its end, so that no batch is under way during the next turn.
        start = time.perf_counter()
        with prefetched(batches, sharded, range(_BATCHES)) as stream:
            return sum(1 for _ in stream) / (time.perf_counter() - start)

    batches(0)
    return timer


@contextlib.contextmanager
def _emulator() -> Iterator[None]:
    command = [sys.executable, bucket_server.__file__, str(_PORT), str(_DELAY_SECONDS)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            server.stdout.readline()
            os.environ.update(bucket_server.client_environment(_PORT))
            yield
        finally:
            server.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, _emulator():
        os.environ["XDG_CACHE_HOME"] = f"{temporary}/cache"
        main(Path(temporary))
