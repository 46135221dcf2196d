"""MusicNet (Thickstun, Harchaoui and Kakade), with the test sets of its papers and ReconVAT's subsets."""

import dataclasses
import logging
from pathlib import Path
from typing import ClassVar

from amt_jax.audio.decode import AUDIO_SUFFIXES
from amt_jax.data.download import Remote
from amt_jax.data.recording import Recording
from amt_jax.data.sources.dataset import Dataset, Packing, in_split
from amt_jax.data.sources.pairing import labels_by_stem, require_labels
from amt_jax.data.store import Entry
from amt_jax.errors import InputError
from amt_jax.host.files import walk
from amt_jax.notefiles.spreadsheet import read_rows
from amt_jax.registry import register

_URL = "https://zenodo.org/records/5120004/files/"
_ARCHIVE = Remote(_URL + "musicnet.tar.gz", "md5", "844764911fa0d5b97c97da944a057590")
_METADATA = Remote(_URL + "musicnet_metadata.csv", "md5", "1caef62cee9c875235e62aac368b49d8")
_RATES = {"16k": 16_000, "44k": 44_100}
_TEST_3 = (1819, 2303, 2382)
_TEST_10 = (*_TEST_3, 1759, 2106, 2191, 2298, 2416, 2556, 2628)
# From ensembles that neither family trains on, so that both keep their published recordings.
_VALIDATION = (1893, 2131, 2167, 2204, 2405, 2442)
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class _Family:
    """ReconVAT's experiment on one family of instruments."""

    ids: dict[str, tuple[int, ...]]
    ensembles: tuple[str, ...]

    def labelled(self, entries: list[Entry], split: str) -> list[Entry]:
        return [entry for entry in entries if int(entry.name) in self.ids[split]]

    def unlabelled(self, entries: list[Entry], split: str) -> list[Entry]:
        if not all(entry.group for entry in entries):
            raise InputError(
                f"musicnet: the unlabelled subsets need every recording's ensemble; "
                f"put {_METADATA.filename} beside the source, and prepare the dataset again"
            )
        return [
            dataclasses.replace(entry, lengths=[])
            for entry in in_split(entries, split)
            if split == "train" and entry.group in self.ensembles and int(entry.name) not in self.ids["train"]
        ]


_STRINGS = _Family(
    {
        "train": (1742, 1788, 2112, 2147, 2186, 2217, 2282, 2330),
        "validation": (1893, 2167),
        "test": (2106, 2191, 2298, 2628),
    },
    (
        *("solo violin", "accompanied violin", "violin and harpsichord", "solo cello", "accompanied cello"),
        *("string quartet", "viola quintet", "string sextet"),
    ),
)
_WOODWINDS = _Family(
    {"train": (1811, 1817, 2075, 2116, 2318, 2504), "validation": (2131, 2204), "test": (1819, 2416)},
    (
        *("accompanied clarinet", "clarinet quintet", "clarinet-cello-piano trio"),
        *("pairs clarinet-horn-bassoon", "wind quintet", "wind octet"),
    ),
)


def read_ensembles(metadata: Path) -> dict[int, str]:
    """Each recording's ensemble, in lower case, by its id."""
    return {row.whole("id"): row["ensemble"].lower() for row in read_rows(metadata, ("id", "ensemble"))}


def _find(folder: Path) -> list[Recording]:
    audio = {path.stem: path for path in walk(folder, AUDIO_SUFFIXES) if path.stem.isdecimal()}
    tables = list(walk(folder, (".csv",)))
    labels = labels_by_stem(path for path in tables if path.stem.isdecimal())
    places = [*tables, folder.resolve().parent / _METADATA.filename]
    metadata = next((path for path in places if path.name == _METADATA.filename and path.exists()), None)
    if audio and not metadata:
        _log.warning("%s is not in or beside the source; the unlabelled subsets need it", _METADATA.filename)
    ensembles = read_ensembles(metadata) if metadata else {}
    return [
        Recording(name, _split(labels[name]), *files, group=ensembles.get(int(name), ""))
        for name, files in require_labels(audio, labels).items()
    ]


def _split(labels: Path) -> str:
    if int(labels.stem) in _TEST_10 or labels.parent.name == "test_labels":
        return "test"
    return "validation" if int(labels.stem) in _VALIDATION else "train"


def _test_3(entries: list[Entry], split: str) -> list[Entry]:
    """The other seven test recordings join the training set."""

    def place(entry: Entry) -> str:
        return "train" if entry.split == "test" and int(entry.name) not in _TEST_3 else entry.split

    return [entry for entry in entries if place(entry) == split]


@register("dataset", "musicnet")
class MusicNet(Dataset):
    needs = f"{_ARCHIVE.filename} or its unpacked folder, with audio in train_data and test_data"
    trusts_labels = True
    variant_names = tuple(_RATES)
    named_subsets: ClassVar = {
        "test3": _test_3,
        "test10": in_split,
        "strings": _STRINGS.labelled,
        "woodwinds": _WOODWINDS.labelled,
        "strings-unlabelled": _STRINGS.unlabelled,
        "woodwinds-unlabelled": _WOODWINDS.unlabelled,
    }

    @property
    def sample_rate(self) -> int:
        return _RATES[self.variant]

    @property
    def packing(self) -> Packing:
        unpacked = 35 * 3_600 * 44_100 * 4  # a gzipped tar must be unpacked whole
        return Packing((_ARCHIVE, _METADATA), working_bytes=unpacked + 35 * 3_600 * self.sample_rate * 2)

    def recordings(self, source: Path) -> list[Recording]:
        return _find(source)
