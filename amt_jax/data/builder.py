"""The TFDS builder that writes every dataset. Importing this module imports TFDS."""

import dataclasses
import functools
import hashlib
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from array_record.python.array_record_module import ArrayRecordWriter

from amt_jax.data import labels, store
from amt_jax.data.names import Name
from amt_jax.data.recording import Content, Piece, Recording
from amt_jax.host.files import PathLike

tfds = store.import_tfds()

Examples = Iterator[tuple[int, dict[str, Any]]]

_RECORDINGS_PER_SHARD = 64
_SILENCE = Piece(np.zeros(0, np.int16), 1.0)


class RecordingsBuilder(tfds.core.ShardBasedBuilder, skip_registration=True):  # type: ignore[name-defined, call-arg]
    """Stores `recordings`, which are grouped by split; `contents` yields what they load, in that order.

    Each gets its entry in `index`, which begins empty.
    """

    VERSION = tfds.core.Version(store.VERSION)

    def __init__(
        self,
        name: Name,
        index: store.Index,
        recordings: list[Recording],
        contents: Iterator[Content],
        data_dir: PathLike,
    ) -> None:
        self.name = name.dataset
        self._recordings, self._contents = recordings, contents
        self._index = index
        self._written = dict.fromkeys(store.SPLITS, 0)
        self.BUILDER_CONFIGS = [tfds.core.BuilderConfig(name=name.variant)]
        super().__init__(data_dir=data_dir, file_format="array_record")

    def get_default_builder_config(self) -> Any:
        return self.BUILDER_CONFIGS[0]

    def _info(self) -> Any:
        tensor = functools.partial(tfds.features.Tensor, encoding=tfds.features.Encoding.BYTES)
        features = {
            "recording": tfds.features.Text(),
            "audio": tensor(shape=(None,), dtype=np.int16),
            "gain": np.float32,
            "parts": tfds.features.Text(),
            **{key: tensor(shape=(None, width), dtype=np.float64) for key, width in labels.WIDTHS.items()},
        }
        return tfds.core.DatasetInfo(
            builder=self,
            description=f"Recordings in pieces. Keys are rows of {', '.join(labels.KEYS)}.",
            features=tfds.features.FeaturesDict(features),
            metadata=tfds.core.MetadataDict(),
            disable_shuffling=True,
        )

    def _download_and_prepare(self, dl_manager: Any, download_config: Any = None) -> None:
        super()._download_and_prepare(dl_manager, download_config)
        self.info.metadata.update(dataclasses.asdict(self._index))

    def _shard_iterators_per_split(self, dl_manager: Any) -> dict[str, list[Callable[[], Examples]]]:
        shards: dict[str, list[Callable[[], Examples]]] = {}
        for split, group in itertools.groupby(self._recordings, lambda recording: recording.split):
            recordings = list(group)
            shards[split] = [
                functools.partial(self._shard, recordings[start : start + _RECORDINGS_PER_SHARD])
                for start in range(0, len(recordings), _RECORDINGS_PER_SHARD)
            ]
        return shards

    def _shard(self, recordings: list[Recording]) -> Examples:
        for recording in recordings:
            content = next(self._contents)
            self._index.entries.append(self._entry(recording, content))
            parts = [(_SILENCE, content.labels), *((piece, None) for piece in content.pieces)]
            for piece, annotation in parts:
                example = {"recording": recording.name, "audio": piece.samples, "gain": piece.gain}
                example |= labels.to_features(annotation)
                yield self._written[recording.split], example
                example.clear()  # TFDS keeps every example of a shard, only to count them
                self._written[recording.split] += 1

    def _entry(self, recording: Recording, content: Content) -> store.Entry:
        digest = hashlib.sha256()
        for piece in content.pieces:
            digest.update(piece.samples.tobytes() + np.float32(piece.gain).tobytes())
        for notes in (notes.pitched for notes in content.notes.values()):
            columns = [notes.onset, notes.offset, notes.pitch, notes.velocity]
            digest.update(np.stack(columns, axis=1, dtype=np.float64).tobytes())
        stored = b"".join(np.asarray(x).tobytes() for x in labels.to_features(content.labels).values())
        return store.Entry(
            name=recording.name,
            split=recording.split,
            group=recording.group,
            first=self._written[recording.split],
            samples=content.samples,
            seconds=content.samples / self._index.sample_rate or content.last_offset,
            lengths=list(content.notes),
            digest=f"{digest.hexdigest()[:16]}+{hashlib.sha256(stored).hexdigest()[:16]}",
            has_pedal_values=content.labels is not None and content.labels.pedal_values is not None,
        )

    def _example_writer(self) -> Any:
        return _UncompressedWriter()

    def _log_download_bytes(self) -> None:
        """TFDS would print here."""

    _log_download_done = _log_download_bytes


class _UncompressedWriter:
    """General-purpose compression saves little on audio, and would be paid for at every crop."""

    def write(self, path: PathLike, examples: Iterable[tuple[int, bytes]]) -> None:
        writer = ArrayRecordWriter(os.fspath(path), "group_size:1,uncompressed,max_parallelism:1")
        try:
            for _, example in examples:
                writer.write(example)
            writer.close()
        except RuntimeError as error:  # how ArrayRecord reports a full disk
            raise OSError(f"{path}: cannot be written ({error}); check the free space") from error
