"""Turning a source into a prepared dataset."""

import contextlib
import functools
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from amt_jax import progress
from amt_jax.data import staging, store
from amt_jax.data.archives import unpack
from amt_jax.data.download import fetch
from amt_jax.data.items import Content, Item
from amt_jax.data.names import Name, parse_name
from amt_jax.data.workers import run_in_order
from amt_jax.errors import InputError, UsageError
from amt_jax.files import PathLike, is_remote

_SLACK_SECONDS = 5
_log = logging.getLogger(__name__)


def prepare(
    name: str,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
    *,
    download: bool = False,
    workers: int | None = None,
    **options: Any,
) -> store.Index:
    """Builds a dataset afresh, and only then replaces any earlier build.

    Args:
        name: `DATASET[/VARIANT]`.
        source: The dataset's folder, or a zip or tar archive of it.
        data_dir: Where prepared datasets are kept.
        download: Whether to fetch the source.
        workers: How many processes load recordings; by default, one for each core.
        options: `soundfonts`, `max_seconds` and `vary_touch`, for synthetic/rendered.
    """
    parsed = parse_name(name)
    _check_arguments(parsed, source, download, workers, options)
    target = parsed.folder(data_dir)
    if download:
        root = store.root(store.DEFAULT_ROOT if is_remote(target) else data_dir)
        source, *_ = [fetch(remote, Path(root) / "downloads") for remote in parsed.source.remotes]
    with staging.workspace(target) as workspace, _folders(parsed, source, workspace) as folders:
        items = parsed.source.find(*folders, **options)
        if not items:
            raise InputError(f"{source}: no recordings found; --source should be {parsed.source.needs}")
        staging.publish(_build(parsed, items, workspace, workers), target)
        index = store.read_index(target)
    _warn_of_gaps(parsed, index)
    return index


def prepare_once(name: Name, data_dir: PathLike | None) -> None:
    """Builds a small generated dataset in this process, unless another gets there first."""
    target = name.folder(data_dir)
    with staging.workspace(target) as workspace:
        if not (target / store.INDEX_FILE).exists():
            staging.publish(_build(name, name.source.find(), workspace, workers=1), target)


def _check_arguments(
    name: Name, source: PathLike | None, download: bool, workers: int | None, options: dict[str, Any]
) -> None:
    needs, remotes = name.source.needs, name.source.remotes
    if options.keys() - set(name.source.options) or (source and not needs):
        raise UsageError(f"{name} does not render MIDI files; for that, prepare synthetic/rendered")
    if workers is not None and workers < 1:
        raise UsageError(f"--workers is {workers}; give 1 or more")
    if download and not remotes:
        cure = f"pass --source with {needs}" if needs else "leave out --download"
        raise UsageError(f"{name} is not downloaded for you; {cure}")
    if download and source:
        raise UsageError("--source and --download are two ways to get the data; give one")
    if needs and not (source or download):
        raise UsageError(
            f"{name} needs a source; pass {'--download, or ' if remotes else ''}--source with {needs}"
        )
    if source and not Path(source).expanduser().exists():
        raise InputError(f"{source}: no such folder or file; --source should be {needs}")


@contextlib.contextmanager
def _folders(name: Name, source: PathLike | None, workspace: Path) -> Iterator[list[Path]]:
    """The folder to find recordings in, unpacked if need be; none for a generated dataset."""
    path = Path(source).expanduser() if source else None
    if path is None or path.is_dir():
        yield [path] if path else []
        return
    unpacked = workspace / "unpacked"
    unpack(path, unpacked, name.source.wanted)
    for companion in (path.with_name(remote.filename) for remote in name.source.remotes[1:]):
        if companion.exists():
            shutil.copy(companion, unpacked)
    try:
        yield [unpacked]
    except InputError as error:  # the unpacked copy is gone by the time anyone reads the message
        raise type(error)(str(error).replace(str(unpacked), str(path))) from error


def _build(name: Name, items: list[Item], workspace: Path, workers: int | None) -> Path:
    from amt_jax.data.builder import RecordingsBuilder  # which imports TFDS

    items = sorted(items, key=lambda item: (store.SPLITS.index(item.split), item.name))
    jobs = [functools.partial(item.load, name.sample_rate) for item in items]
    with (
        progress.task(f"preparing {name}", len(items), "recordings") as advance,
        contextlib.closing(run_in_order(jobs, workers)) as loaded,
    ):

        def contents() -> Iterator[Content]:
            for item, content in zip(items, loaded, strict=True):
                _warn_of_mismatch(item, content, name.sample_rate)
                advance(1)
                yield content

        builder = RecordingsBuilder(name, items, contents(), workspace)
        builder.download_and_prepare()
    return Path(builder.data_dir)


def _warn_of_mismatch(item: Item, content: Content, sample_rate: int) -> None:
    if not (content.pieces and content.notes):
        return
    audio, notes = content.samples / sample_rate, content.last_offset
    # Silence or applause after the last note is common; notes after the audio are not.
    if notes > audio + min(_SLACK_SECONDS, audio / 2) or audio > 1.5 * notes + _SLACK_SECONDS:
        _log.warning(
            "%s: the audio lasts %.1f s and the notes %.1f s; check that they belong together",
            *(item.name, audio, notes),
        )


def _warn_of_gaps(name: Name, index: store.Index) -> None:
    if not any(entry.split == "validation" for entry in index.entries):
        _log.warning("%s has no validation recordings, so training cannot choose its best checkpoint", name)
    fixed = store.fixed_conventions(index.entries)
    if len(fixed) > 1:
        _log.warning(
            "the pedal extends the notes of %s but not those of %s; each table is used as it is",
            *(fixed[True], fixed[False]),
        )
