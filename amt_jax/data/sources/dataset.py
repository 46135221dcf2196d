"""What every dataset derives from."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

from amt_jax.data.download import Remote
from amt_jax.data.recording import Recording
from amt_jax.data.store import Entry

# Takes the whole index and a split, and returns the recordings that the subset has in that split.
Subset = Callable[[list[Entry], str], list[Entry]]


@dataclasses.dataclass(frozen=True)
class Packing:
    """How a dataset is downloaded and unpacked. Its audio leaves an archive only as it is loaded."""

    remotes: tuple[Remote, ...] = ()  # the archive, then any files that belong beside it
    wanted: Callable[[Path], bool] = lambda member: True  # the archive members worth unpacking
    nested: Callable[[Path], bool] = lambda file: False  # the archives to enter, in an archive or a folder
    working_bytes: float = 0  # the disk space that preparing a download takes beside it


@dataclasses.dataclass(frozen=True)
class Dataset:
    """Says which recordings a dataset has, so that `amt-jax prepare` can store them.

    Derive from it, write `recordings`, and register the class. Its fields, each with a default, are its
    options, which `prepare` takes as `--config.FIELD=VALUE`. Once prepared, a dataset opens by its name
    alone, in `config.data.train` or `evaluate --dataset`, without the class.

    Example:
        ```python
        @research.register("dataset", "choir")
        class Choir(research.Dataset):
            needs = "the folder of takes"
            test_singer: str = "ada"

            def recordings(self, source):
                for audio in sorted(source.glob("*.wav")):
                    split = "test" if audio.stem.startswith(self.test_singer) else "train"
                    yield research.Recording(audio.stem, split, audio, audio.with_suffix(".mid"))
        ```

    Attributes:
        variant: What follows the slash in `prepare choir/loud`, or `"default"`. Each variant is stored by
            itself, so that one dataset can be kept under several settings.
        needs: What `--source` should name, as messages will say it. If this is empty, as it is by default,
            `--source` may be left out.
        sample_rate: The rate at which the audio is stored, in Hz; by default 16,000.
    """

    variant: str = dataclasses.field(default="default", kw_only=True, compare=False)

    def recordings(self, source: Any) -> Iterable[Recording]:
        """Lists the recordings, in any order. Files are read later, on every core.

        Args:
            source: The `pathlib.Path` of the folder or file that `--source` names, or None. A zip or tar
                archive arrives unpacked, as a folder.

        Returns:
            Each recording once.
        """
        raise NotImplementedError("a dataset needs the method recordings(self, source)")

    @property
    def needs(self) -> str:
        return ""

    @property
    def sample_rate(self) -> int:
        return 16_000

    # The rest serves published datasets, and is not yet public.

    variant_names: ClassVar[tuple[str, ...]] = ()  # the default first; none if they are the user's to name
    named_subsets: ClassVar[Mapping[str, Subset]] = {}

    @property
    def packing(self) -> Packing | None:
        """Without any, an archive is unpacked whole."""
        return None

    @property
    def trusts_labels(self) -> bool:
        """Whether they need no check against the audio."""
        return False


def in_split(entries: list[Entry], split: str) -> list[Entry]:
    return [entry for entry in entries if entry.split == split]
