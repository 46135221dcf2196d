"""The stored examples of one split. Those in a bucket are copied to this machine where there is room.

A bucket answers each example with a request of its own, and a batch takes hundreds of them.
"""

import concurrent.futures
import hashlib
import itertools
import logging
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import filelock
from etils import epath

from amt_jax.data import store
from amt_jax.errors import InputError
from amt_jax.host import buckets, disk, progress

_SPARE_BYTES = 2 * 10**9  # that a copy leaves free
_DOWNLOADS = 8  # at once
_DESCRIPTIONS = ("dataset_info.json", "features.json")
_log = logging.getLogger(__name__)


class Examples:
    """For any thread to read. `digest` changes whenever the split is prepared again."""

    def __init__(self, folder: epath.Path, split: str, digest: str) -> None:
        tfds = store.import_tfds()
        self._arguments = folder, split, digest
        self._name = f"{folder}: the {split} files"
        self._parse = tfds.core.example_parser.tf_example_pb2.Example.FromString
        place = _local_copy(folder, split, digest) if buckets.is_remote(folder) else folder
        try:
            builder = tfds.builder_from_directory(place)
            undecoded = tfds.decode.DeserializeMethod.RAW_BYTES
            self._source = builder.as_data_source(split, deserialize_method=undecoded)
        except (RuntimeError, ValueError, FileNotFoundError) as error:
            raise self._unreadable(error) from error
        # With every shard open, a run keeps its data even if the dataset is prepared again.
        for end in itertools.accumulate(builder.info.splits[split].shard_lengths):
            self.read(end - 1)

    def __reduce__(self) -> tuple[type, tuple[epath.Path, str, str]]:
        """Another process opens the files for itself."""
        return Examples, self._arguments

    def read(self, position: int) -> Any:
        """An example's features, by name."""
        try:
            return self._parse(self._source[position]).features.feature
        except (RuntimeError, ValueError, IndexError) as error:
            raise self._unreadable(error) from error

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(
            f"{self._name} cannot be read ({error!s:.200}); if they are damaged, prepare the dataset again"
        )


def _local_copy(folder: epath.Path, split: str, digest: str) -> epath.Path | Path:
    """The copy, or without room for one the folder itself. The processes of a host share a copy."""
    home = disk.cache_folder() / "data" / hashlib.sha256(f"{folder}/{split}".encode()).hexdigest()[:16]
    copy = home / digest
    home.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(home.with_suffix(".lock")):
        if copy.exists():
            return copy
        shutil.rmtree(home)  # with any copy of an earlier build, and what a killed run left
        (partial := home / "partial").mkdir(parents=True)
        wanted = [
            x for x in folder.iterdir() if x.name in _DESCRIPTIONS or f"-{split}.array_record" in x.name
        ]
        size = sum(path.stat().length for path in wanted)
        if size + _SPARE_BYTES > disk.free_bytes(home):
            _log.warning(
                "%s has no room for the %.1f GB of %s, so every crop is fetched from there, slowly; "
                "point XDG_CACHE_HOME at a larger disk",
                *(disk.cache_folder(), size / 1e9, folder),
            )
            return folder
        _download(wanted, partial, f"copying {split} data")
        return partial.rename(copy)


def _download(sources: Sequence[epath.Path], folder: Path, description: str) -> None:
    with (
        progress.task(description, len(sources), "files") as advance,
        concurrent.futures.ThreadPoolExecutor(_DOWNLOADS) as pool,
    ):
        for _ in pool.map(lambda source: buckets.download(source, folder / source.name), sources):
            advance(1)
