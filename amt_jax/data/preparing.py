"""Turning a source into a prepared dataset."""

import contextlib
import functools
import logging
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from etils import epath

from amt_jax.data import checks, replacing, staging, store
from amt_jax.data.download import fetch
from amt_jax.data.finding import found
from amt_jax.data.names import Name, parse_name
from amt_jax.data.recording import Content, Recording
from amt_jax.data.sources.dataset import Dataset, Packing, in_split
from amt_jax.data.workers import run_in_order
from amt_jax.errors import InputError, UsageError
from amt_jax.host import progress
from amt_jax.host.buckets import is_remote, local
from amt_jax.host.disk import require_space
from amt_jax.host.files import PathLike

_log = logging.getLogger(__name__)


def prepare(
    name: str,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
    *,
    download: bool = False,
    workers: int | None = None,
    table_lengths: str | None = None,
    options: dict[str, Any] | None = None,
    overwrite: bool = False,
    trust_labels: bool = False,
) -> store.Index:
    """Builds a dataset afresh, and only then replaces any earlier build of the same source.

    Args:
        name: `DATASET[/VARIANT]`.
        source: The dataset's folder, a zip or tar archive of it, or a file that lists it.
        data_dir: Where prepared datasets are kept.
        download: Whether to fetch the source.
        workers: How many processes load recordings; by default, one for each core.
        table_lengths: `"pedal"` or `"key_release"`: what the labels hold that are tables.
        options: Values for the dataset's fields.
        overwrite: Whether to replace a build of another source, or with other options.
        trust_labels: Whether to store labels that do not fit their audio.
    """
    store.require_libraries()
    parsed = parse_name(name)
    dataset = parsed.make(**options or {})
    _check_arguments(parsed, dataset, source, download, workers)
    target = parsed.target(data_dir)
    index = store.Index(dataset.sample_rate, [], replacing.origin_of(source, options or {}, table_lengths))
    with staging.workspace(target) as workspace, contextlib.ExitStack() as stack:
        folder = None if overwrite else parsed.prepared(data_dir)
        if old := store.read_index(folder) if folder else None:
            replacing.check_origin(parsed, old, index.origin)
        if download:
            downloads = Path(store.root(store.DEFAULT_ROOT if is_remote(target) else data_dir), "downloads")
            source = _download(parsed, dataset.packing or Packing(), downloads, workspace)
        recordings = stack.enter_context(
            found(dataset, Path(source).expanduser() if source else None, workspace)
        )
        if not recordings:
            raise InputError(f"{source or parsed}: no recordings found; {_cure(dataset)}")
        built = _build(parsed, dataset, recordings, index, workspace, workers, table_lengths, trust_labels)
        if old:
            replacing.check_recordings(parsed, old, index)
        staging.publish(built, target)
    if not in_split(index.entries, "validation"):
        _log.warning("%s has no validation recordings, so training cannot choose its best checkpoint", parsed)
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
            dataset = name.make()
            index = store.Index(dataset.sample_rate, [], replacing.origin_of(None, {}, None))
            staging.publish(_build(name, dataset, list(dataset.recordings(None)), index, workspace), target)
    return target


def _check_arguments(
    name: Name, dataset: Dataset, source: PathLike | None, download: bool, workers: int | None
) -> None:
    needs, remotes = dataset.needs, dataset.packing and dataset.packing.remotes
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
        raise InputError(f"{source}: no such folder or file; {_cure(dataset)}")


def _cure(dataset: Dataset) -> str:
    return f"--source should be {dataset.needs}" if dataset.needs else "check --source"


def _download(name: Name, packing: Packing, folder: Path, workspace: Path) -> Path:
    """Fetches the archive and its companions, once it is clear that the dataset will fit beside them."""
    folder.mkdir(parents=True, exist_ok=True)
    require_space(workspace, packing.working_bytes, f"preparing {name}")
    spare = packing.working_bytes if folder.stat().st_dev == workspace.stat().st_dev else 0
    archive, *_ = [fetch(remote, folder, spare) for remote in packing.remotes]
    return archive


def _build(
    name: Name,
    dataset: Dataset,
    recordings: list[Recording],
    index: store.Index,
    workspace: Path,
    workers: int | None = 1,
    table_lengths: str | None = None,
    trust_labels: bool = False,
) -> Path:
    from amt_jax.data.builder import RecordingsBuilder  # which imports TFDS

    recordings = sorted(
        recordings, key=lambda recording: (store.SPLITS.index(recording.split), recording.name)
    )
    rate, checker = dataset.sample_rate, checks.Checker(trust_labels or dataset.trusts_labels)
    listen = not dataset.trusts_labels
    jobs = [functools.partial(checks.load, x, rate, table_lengths, listen) for x in recordings]
    with (
        progress.task(f"preparing {name}", len(recordings), "recordings") as advance,
        contextlib.closing(run_in_order(jobs, workers if _can_be_pickled(recordings) else 1)) as loaded,
    ):

        def contents() -> Iterator[Content]:
            for recording, (content, misfit) in zip(recordings, loaded, strict=True):
                checker.add(recording, content, misfit)
                advance(1)
                yield content

        builder = RecordingsBuilder(name, index, recordings, contents(), workspace)
        builder.download_and_prepare()
    checker.finish()
    return Path(builder.data_dir)


def _can_be_pickled(recordings: list[Recording]) -> bool:
    """Whether their functions can be sent to other processes, as a lambda cannot."""
    try:
        for recording in recordings:
            pickle.dumps([part for part in (recording.audio, recording.notes) if callable(part)])
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
