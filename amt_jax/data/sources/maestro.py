"""MAESTRO (Hawthorne and others), versions 1 to 3, with the official splits."""

import json
import logging
from pathlib import Path
from typing import ClassVar

from amt_jax.audio.decode import AUDIO_SUFFIXES
from amt_jax.data.download import Remote
from amt_jax.data.recording import Recording
from amt_jax.data.sources.dataset import Dataset, Packing, in_split
from amt_jax.data.sources.pairing import labels_by_stem
from amt_jax.data.store import SPLITS, Entry
from amt_jax.errors import InputError
from amt_jax.host.files import walk
from amt_jax.notefiles.formats import MIDI_SUFFIXES
from amt_jax.notefiles.loading import read_bytes
from amt_jax.notefiles.spreadsheet import read_rows
from amt_jax.registry import register

_URL = "https://storage.googleapis.com/magentadata/datasets/maestro/{version}.0.0/{archive}"
_CHECKSUMS = {
    "maestro-v1.0.0.zip": ("sha256", "97471232457147d5bffa72db8c4897166ba52afd4a64197004b806c2ec85ad27"),
    "maestro-v2.0.0.zip": ("md5", "7a6c23536ebcf3f50b1f00ac253886a7"),
    "maestro-v3.0.0.zip": ("sha256", "6680fea5be2339ea15091a249fbd70e49551246ddbd5ca50f1b2352c08c95291"),
    "maestro-v1.0.0-midi.zip": ("sha256", "f620f9e1eceaab8beea10617599add2e9c83234199b550382a2f603098ae7135"),
    "maestro-v2.0.0-midi.zip": ("sha256", "ec2cc9d94886c6b376db1eaa2b8ad1ce62ff9f0a28b3744782b13163295dadf3"),
    "maestro-v3.0.0-midi.zip": ("sha256", "70470ee253295c8d2c71e6d9d4a815189e35c89624b76d22fce5a019d5dde12c"),
}
_METADATA_SUFFIXES = (".csv", ".json")
_COLUMNS = ("midi_filename", "split")
# The piano trios of version 2, whose strings have no labels.
_TRIOS = {
    "MIDI-Unprocessed_Chamber1_MID--AUDIO_07_R3_2018_wav--2",
    "MIDI-Unprocessed_Chamber2_MID--AUDIO_09_R3_2018_wav--3",
    "MIDI-Unprocessed_Chamber3_MID--AUDIO_10_R3_2018_wav--3",
    "MIDI-Unprocessed_Chamber4_MID--AUDIO_11_R3_2018_wav--3",
    "MIDI-Unprocessed_Chamber5_MID--AUDIO_18_R3_2018_wav--2",
    "MIDI-Unprocessed_Chamber6_MID--AUDIO_20_R3_2018_wav--3",
}
_log = logging.getLogger(__name__)


def read_splits(metadata: Path) -> dict[str, str]:
    """Each recording's split, by the stem that its audio and its MIDI file share."""
    if metadata.suffix.lower() == ".json":
        rows = _json_rows(metadata)
    else:
        rows = [(row.number, row["midi_filename"], row["split"]) for row in read_rows(metadata, _COLUMNS)]
    splits: dict[str, str] = {}
    for number, filename, written in rows:
        split = written.strip().lower()
        if not filename or split not in SPLITS:
            raise InputError(
                f"{metadata}, row {number}: {filename!r} has the split {written!r}; "
                "give every row a midi_filename, and train, validation or test"
            )
        if splits.setdefault(Path(filename).stem, split) != split:
            raise InputError(f"{metadata}, row {number}: {filename!r} is in two splits; keep it in one")
    return splits


def _json_rows(path: Path) -> list[tuple[int, str, str]]:
    data = read_bytes(path)
    try:
        table = json.loads(data)
        if isinstance(table, dict):  # version 3 holds columns, and the others rows
            table = [{column: table[column][key] for column in _COLUMNS} for key in table["split"]]
        return [(n, row["midi_filename"].strip(), row["split"].strip()) for n, row in enumerate(table, 1)]
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: not JSON that gives each recording a midi_filename and a split; restore the original"
        ) from error


def _find(version: str, audio: bool, labels: bool, folder: Path) -> list[Recording]:
    metadata = _find_metadata(version, folder)
    splits = read_splits(metadata)
    # Found by stem, because the audio has often been converted to FLAC.
    sounds = {path.stem: path for path in walk(metadata.parent, AUDIO_SUFFIXES)} if audio else {}
    midis = labels_by_stem(walk(metadata.parent, MIDI_SUFFIXES)) if labels else {}
    if audio and not sounds:
        raise InputError(
            f"{folder}: it holds no audio; give the full dataset, or prepare maestro/{version}-midi"
        )
    missing = {name for name in splits if (audio and name not in sounds) or (labels and name not in midis)}
    if missing:
        _log.warning(
            "left out %d of the %d recordings in %s, whose files are missing, such as %s",
            *(len(missing), len(splits), metadata.name, min(missing)),
        )
    return [
        Recording(name, split, sounds.get(name), midis.get(name))
        for name, split in splits.items()
        if name not in missing
    ]


def _find_metadata(version: str, folder: Path) -> Path:
    found = [path for path in walk(folder, _METADATA_SUFFIXES) if path.stem.startswith("maestro-v")]
    for path in found:
        if path.stem == f"maestro-{version}.0.0":
            return path
    other = found[0].stem.removeprefix("maestro-").partition(".")[0] if found else version
    cure = (
        "give MAESTRO's folder or archive"
        if other == version
        else f"it holds {other}: prepare maestro/{other}"
    )
    raise InputError(f"{folder}: maestro-{version}.0.0.csv or .json is not in it; {cure}")


def _solo(entries: list[Entry], split: str) -> list[Entry]:
    return [entry for entry in in_split(entries, split) if entry.name not in _TRIOS]


@register("dataset", "maestro")
class Maestro(Dataset):
    trusts_labels = True
    variant_names = tuple(
        version + part for version in ("v3", "v2", "v1") for part in ("", "-midi", "-audio")
    )
    named_subsets: ClassVar = {"solo": _solo}

    @property
    def _has_audio(self) -> bool:
        return not self.variant.endswith("-midi")

    @property
    def _archive(self) -> str:
        return f"maestro-{self.variant[:2]}.0.0{'' if self._has_audio else '-midi'}.zip"

    @property
    def needs(self) -> str:
        return f"{self._archive} or its unpacked folder"

    @property
    def packing(self) -> Packing:
        url = _URL.format(version=self.variant[:2], archive=self._archive)
        return Packing(
            remotes=(Remote(url, *_CHECKSUMS[self._archive]),),
            wanted=lambda member: self._has_audio or member.suffix.lower() not in AUDIO_SUFFIXES,
            working_bytes=26e9 if self._has_audio else 1e9,  # 200 hours at 16 kHz, and what is being read
        )

    def recordings(self, source: Path) -> list[Recording]:
        return _find(self.variant[:2], self._has_audio, not self.variant.endswith("-audio"), source)
