"""Turning a source into a prepared dataset."""

import contextlib
import dataclasses
import functools
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from etils import epath

from amt_jax.data import staging, store
from amt_jax.data.archives import Unpacked
from amt_jax.data.download import fetch
from amt_jax.data.items import Content, Files, Item
from amt_jax.data.names import Name, parse_name
from amt_jax.data.workers import run_in_order
from amt_jax.errors import InputError, UsageError
from amt_jax.host import progress
from amt_jax.host.buckets import is_remote, local
from amt_jax.host.disk import require_space
from amt_jax.host.files import PathLike, walk
from amt_jax.notes.reading import ASSUMED

_SLACK_SECONDS = 5
_LOOSE = "beside the archives"
_log = logging.getLogger(__name__)


def prepare(
    name: str,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
    *,
    download: bool = False,
    workers: int | None = None,
    table_lengths: str | None = None,
    **options: Any,
) -> store.Index:
    """Builds a dataset afresh, and only then replaces any earlier build.

    Args:
        name: `DATASET[/VARIANT]`.
        source: The dataset's folder, or a zip or tar archive of it.
        data_dir: Where prepared datasets are kept.
        download: Whether to fetch the source.
        workers: How many processes load recordings; by default, one for each core.
        table_lengths: `"pedal"` or `"key_release"`: what the labels hold that are tables.
        options: For synthetic/rendered, the fields of `sources.rendered.Rendering`.
    """
    store.require_libraries()
    parsed = parse_name(name)
    _check_arguments(parsed, source, download, workers, options)
    target = parsed.target(data_dir)
    with staging.workspace(target) as workspace, contextlib.ExitStack() as stack:
        if download:
            downloads = Path(store.root(store.DEFAULT_ROOT if is_remote(target) else data_dir), "downloads")
            source = _download(parsed, downloads, workspace)
        items = stack.enter_context(_items(parsed, source, workspace, table_lengths, options))
        if not items:
            raise InputError(f"{source}: no recordings found; --source should be {parsed.source.needs}")
        staging.publish(_build(parsed, items, workspace, workers), target)
        index = store.read_index(target)
    _warn_of_gaps(parsed, index)
    for earlier in (target.parent / version for version in store.READABLE[1:]):
        if earlier.exists():
            _log.info("%s holds it in an earlier format, which is no longer read and may be deleted", earlier)
    if download:
        _log.info("%s is no longer needed, and may be deleted", source)
    return index


def prepare_once(name: Name, data_dir: PathLike | None) -> epath.Path:
    """Builds a small generated dataset in this process, unless another gets there first."""
    target = name.target(data_dir)
    with staging.workspace(target) as workspace:
        if not (target / store.INDEX_FILE).exists():
            staging.publish(_build(name, name.source.find(), workspace, workers=1), target)
    return target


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
    if source and not local(source).expanduser().exists():
        raise InputError(f"{source}: no such folder or file; --source should be {needs}")


def _download(name: Name, folder: Path, workspace: Path) -> Path:
    """Fetches the archive and its companions, once it is clear that the dataset will fit beside them."""
    folder.mkdir(parents=True, exist_ok=True)
    require_space(workspace, name.source.working_bytes, f"preparing {name}")
    spare = name.source.working_bytes if folder.stat().st_dev == workspace.stat().st_dev else 0
    archive, *_ = [fetch(remote, folder, spare) for remote in name.source.remotes]
    return archive


@contextlib.contextmanager
def _items(
    name: Name, source: PathLike | None, workspace: Path, table_lengths: str | None, options: dict[str, Any]
) -> Iterator[list[Item]]:
    """The source's recordings, whether it is a folder, an archive, or a folder with archives in it."""

    def find(folder: Path) -> Iterator[Item]:
        for item in name.source.find(folder, **options):
            stated = isinstance(item.load, Files) and dataclasses.replace(
                item.load, table_lengths=table_lengths
            )
            yield dataclasses.replace(item, load=stated or item.load)

    if not source:
        yield name.source.find(**options)
        return
    path = Path(source).expanduser()
    inner = (
        [file for file in walk(path, (".zip", ".tar")) if name.source.nested(file)] if path.is_dir() else []
    )
    if path.is_dir() and not inner:
        yield list(find(path))
        return
    unpacked = Unpacked(workspace / "unpacked", name.source.wanted, name.source.nested)
    for archive in inner:
        unpacked.add(archive, unpacked.folder / archive.relative_to(path))
    if inner:
        (unpacked.folder / _LOOSE).symlink_to(path.resolve())
    else:
        unpacked.add(path, unpacked.folder)
    for companion in (path.with_name(remote.filename) for remote in name.source.remotes[1:]):
        if companion.exists():
            shutil.copy(companion, unpacked.folder)
    try:
        yield [unpacked.loadable(item) for item in find(unpacked.folder)]
    except InputError as error:  # the unpacked copy is gone by the time anyone reads the message
        text = str(error).replace(str(unpacked.folder / _LOOSE), str(path))
        raise type(error)(text.replace(str(unpacked.folder), str(path))) from error


def _build(name: Name, items: list[Item], workspace: Path, workers: int | None) -> Path:
    from amt_jax.data.builder import RecordingsBuilder  # which imports TFDS

    items = sorted(items, key=lambda item: (store.SPLITS.index(item.split), item.name))
    jobs = [functools.partial(item.load, name.sample_rate) for item in items]
    assumed: list[str] = []
    with (
        progress.task(f"preparing {name}", len(items), "recordings") as advance,
        contextlib.closing(run_in_order(jobs, workers)) as loaded,
    ):

        def contents() -> Iterator[Content]:
            for item, content in zip(items, loaded, strict=True):
                _warn_of_mismatch(item, content, name.sample_rate)
                if content.labels and content.labels.assumed:
                    assumed.append(item.name)
                advance(1)
                yield content

        builder = RecordingsBuilder(name, items, contents(), workspace)
        builder.download_and_prepare()
    if assumed:
        _log.warning(
            "%d tables, such as %s: %s; say which with --table-lengths", len(assumed), assumed[0], ASSUMED
        )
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
