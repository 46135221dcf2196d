"""Turning a source into a prepared dataset."""

import contextlib
import functools
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from amt_jax import progress
from amt_jax.data import staging, store
from amt_jax.data.items import Content, Item
from amt_jax.data.names import Name, parse_name
from amt_jax.data.workers import run_in_order
from amt_jax.errors import InputError
from amt_jax.files import PathLike

_log = logging.getLogger(__name__)


def prepare(
    name: str,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
    *,
    workers: int | None = None,
    **options: Any,
) -> store.Index:
    """Builds a dataset afresh from its source, and then replaces any earlier build."""
    parsed = parse_name(name)
    with staging.workspace(parsed.folder(data_dir)) as workspace:
        items = parsed.source.find(*([Path(source)] if source else []), **options)
        if not items:
            raise InputError(f"{source}: no recordings found; --source should be {parsed.source.needs}")
        _write(parsed, items, workspace, data_dir, workers)
        return store.read_index(parsed.folder(data_dir))


def prepare_once(name: Name, data_dir: PathLike | None) -> None:
    """Builds a small generated dataset in this process, unless another gets there first."""
    with staging.workspace(name.folder(data_dir)) as workspace:
        if not (name.folder(data_dir) / store.INDEX_FILE).exists():
            _write(name, name.source.find(), workspace, data_dir, workers=1)


def _write(
    name: Name, items: list[Item], workspace: Path, data_dir: PathLike | None, workers: int | None
) -> None:
    from amt_jax.data.builder import RecordingsBuilder

    items = sorted(items, key=lambda item: (store.SPLITS.index(item.split), item.name))
    jobs = [functools.partial(item.load, name.sample_rate) for item in items]
    with (
        progress.task(f"preparing {name}", len(items), "recordings") as advance,
        contextlib.closing(run_in_order(jobs, workers)) as loaded,
    ):

        def contents() -> Iterator[Content]:
            for content in loaded:
                advance(1)
                yield content

        builder = RecordingsBuilder(name, items, contents(), workspace)
        builder.download_and_prepare()
    staging.publish(Path(builder.data_dir), name.folder(data_dir))
