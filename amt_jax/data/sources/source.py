"""What the rest of the package needs to know about one variant of a dataset."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path

from amt_jax.data.download import Remote
from amt_jax.data.items import Item
from amt_jax.data.store import Entry

# Takes the whole index and a split, and returns the recordings that the subset has in that split.
Subset = Callable[[list[Entry], str], list[Entry]]


@dataclasses.dataclass(frozen=True)
class Source:
    find: Callable[..., list[Item]]  # takes the source folder, if there is one, and any `options`
    needs: str = ""  # what --source should name; empty if the dataset is generated
    remotes: tuple[Remote, ...] = ()  # the archive, then any files that belong beside it
    wanted: Callable[[Path], bool] = lambda member: True  # the archive members worth unpacking
    nested: Callable[[Path], bool] = lambda file: False  # the archives to enter, in an archive or a folder
    working_bytes: float = 0  # the disk space that preparing a download takes beside it
    options: tuple[str, ...] = ()
    subsets: Mapping[str, Subset] = dataclasses.field(default_factory=dict)
    sample_rate: int = 16_000


def in_split(entries: list[Entry], split: str) -> list[Entry]:
    return [entry for entry in entries if entry.split == split]
