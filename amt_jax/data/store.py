"""Where a prepared dataset lives, and the index of its recordings.

It is an ordinary TFDS dataset in ArrayRecord files. A recording is a run of examples: the first holds
its labels, and each of the others a piece of its audio, so that a crop never reads a whole recording.
"""

import dataclasses
import importlib.util
import json
import os
import re
from typing import Any

from etils import epath

from amt_jax.errors import InputError
from amt_jax.host.buckets import anywhere
from amt_jax.host.files import PathLike

VERSION = "2.1.0"
READABLE = (VERSION, "2.0.0", "1.0.0")  # the newest first
DEFAULT_ROOT = "~/tensorflow_datasets"  # as in TFDS
SPLITS = ("train", "validation", "test")
SPLIT_NAMES = {split: split for split in SPLITS} | {"val": "validation", "valid": "validation"}
PIECE_SAMPLES = 32_768
FULL_SCALE = 32_768
INDEX_FILE = "metadata.json"


@dataclasses.dataclass(frozen=True)
class Entry:
    """One recording in the index."""

    name: str
    split: str
    group: str  # what subsets choose by: a piano, an ensemble
    first: int  # the position of its first example within its split
    samples: int
    seconds: float
    pedals: list[bool]  # the conventions its notes are stored in; none if it has no labels
    digest: str
    has_pedal_values: bool = False


@dataclasses.dataclass(frozen=True)
class Index:
    sample_rate: int
    entries: list[Entry]
    origin: str = ""  # a hash of the source's path and the options; earlier releases noted none


def root(data_dir: PathLike | None) -> epath.Path:
    return anywhere(os.path.expanduser(data_dir or os.environ.get("TFDS_DATA_DIR") or DEFAULT_ROOT))


def read_index(folder: epath.Path) -> Index:
    path = folder / INDEX_FILE
    try:
        fields = json.loads(path.read_text())
        entries = [Entry(**entry) for entry in fields["entries"]]
        return Index(fields["sample_rate"], entries, fields.get("origin", ""))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: the index is damaged; prepare the dataset again, with --overwrite"
        ) from error


def fixed_conventions(entries: list[Entry]) -> dict[bool, str]:
    """For each pedal convention, a recording whose notes are stored in no other."""
    return {entry.pedals[0]: entry.name for entry in entries if len(entry.pedals) == 1}


def refuse_newer_format(folder: epath.Path) -> None:
    """Explains a missing `folder` if a later release has written its own format beside it."""
    for sibling in folder.parent.iterdir() if folder.parent.exists() else ():
        if re.fullmatch(r"\d+\.\d+\.\d+", sibling.name) and _numbers(sibling.name) > _numbers(VERSION):
            raise InputError(
                f"{sibling}: format {sibling.name} is newer than this amt-jax reads ({VERSION}); "
                "upgrade amt-jax, or prepare the dataset again"
            )


def require_libraries() -> None:
    """Raises where datasets cannot be read or written, which is where pip has left their libraries out."""
    for name in ("array_record", "grain", "tensorflow_datasets"):
        if not importlib.util.find_spec(name):
            raise InputError(
                f"datasets and training need {name}, which amt-jax installs only on Linux and on Arm Macs; "
                "use one of those, or on Windows WSL"
            )


def import_tfds() -> Any:
    """TFDS, with its look-ups on Google Cloud Storage switched off: they stall without a network."""
    require_libraries()
    import tensorflow_datasets as tfds

    tfds.core.utils.gcs_utils._is_gcs_disabled = True
    return tfds


def _numbers(version: str) -> list[int]:
    return [int(part) for part in version.split(".")]
