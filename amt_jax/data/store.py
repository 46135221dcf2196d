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
from amt_jax.notes.notes import Lengths

VERSION = "3.0.0"
READABLE = (VERSION, "2.1.0", "2.0.0", "1.0.0")  # the newest first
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
    lengths: list[Lengths]  # at which its notes are stored; none if it has no labels
    digest: str  # as `agree` takes it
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
        entries = [_entry(**entry) for entry in fields["entries"]]
        return Index(fields["sample_rate"], entries, fields.get("origin", ""))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: the index is damaged; prepare the dataset again, with --overwrite"
        ) from error


def _entry(pedals: list[bool] | None = None, **fields: Any) -> Entry:
    """Before format 3, the lengths were given by whether the pedal extends them."""
    fields.setdefault("lengths", ["sounding" if pedal else "key_release" for pedal in pedals or ()])
    return Entry(**fields)


def fixed_lengths(entries: list[Entry]) -> dict[Lengths, str]:
    """For each kind of length, a recording whose notes are stored at no other."""
    return {entry.lengths[0]: entry.name for entry in entries if len(entry.lengths) == 1}


def agree(first: str, second: str) -> bool:
    """Whether two digests or fingerprints are of the same data.

    Before a `+` stands that of the audio and the pitched notes' four plain columns, and after it that of all
    the labels. Formats before 3 have only the first, by which a run that began on one still knows its data.
    """
    return all(a == b for a, b in zip(first.split("+"), second.split("+"), strict=False))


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
