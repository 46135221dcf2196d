"""MAPS (Emiya, Bertin, David and Badeau), in its original layout or repackaged with TSV labels."""

import logging
import re
from pathlib import Path
from typing import ClassVar

from amt_jax.audio.decode import AUDIO_SUFFIXES
from amt_jax.data.recording import Recording
from amt_jax.data.sources.dataset import Dataset, Packing, in_split
from amt_jax.data.sources.hashing import hold_out
from amt_jax.data.sources.pairing import labels_by_stem, require_labels
from amt_jax.data.store import Entry
from amt_jax.host.files import walk
from amt_jax.registry import register

_STEM = re.compile(r"MAPS_MUS-(?P<piece>.+?)(?:[-_]format0)?_[A-Za-z0-9]+$")
_AUDIO_BEST_FIRST = (".wav", ".flac", *sorted(set(AUDIO_SUFFIXES) - {".wav", ".flac"}))
_LABELS = (".mid", ".midi", ".tsv", ".txt")
_DISKLAVIERS = ("ENSTDkAm", "ENSTDkCl")
_PIANOS = (*_DISKLAVIERS, "AkPnBcht", "AkPnBsdf", "AkPnCGdD", "AkPnStgb", "SptkBGAm", "SptkBGCl", "StbgTGd2")
_SMALL_PIANO = "AkPnBcht"
_VALIDATION_RECORDINGS = 8
# Listed so that a copy with only part of the test set still leaves all of them out of training.
_TEST_PIECES = """
    alb_se2 bk_xmas1 bk_xmas4 bk_xmas5 bor_ps6 chpn-e01 chpn-p14 chpn-p15 chpn-p19 chpn-p4 chpn_op25_e3
    chpn_op25_e4 chpn_op33_2 chpn_op35_1 chpn_op66 chpn_op7_1 deb_clai deb_menu grieg_butterfly grieg_kobold
    liz_et6 liz_et_trans5 liz_rhap02 liz_rhap09 liz_rhap12 mendel_op62_5 muss_1 mz_311_1 mz_331_2 mz_331_3
    mz_332_2 mz_333_2 mz_333_3 mz_545_3 mz_570_1 pathetique_1 pathetique_2 pathetique_3 schu_143_1 schu_143_3
    schub_d760_3 schuim-1 schumm-1 scn15_11 scn15_12 scn15_6 scn15_9 scn16_3 scn16_4 ty_maerz ty_mai
    ty_november waldstein_1
"""
_log = logging.getLogger(__name__)


def _audio(folder: Path) -> dict[str, Path]:
    paths = [path for path in walk(folder, AUDIO_SUFFIXES) if _STEM.fullmatch(path.stem)]
    paths.sort(key=lambda path: _AUDIO_BEST_FIRST.index(path.suffix.lower()))
    return {path.stem: path for path in reversed(paths)}


def _labels(folder: Path) -> dict[str, Path]:
    paths = [path for path in walk(folder, _LABELS) if _STEM.fullmatch(path.stem)]
    # The repackaging keeps a second set of tables beside `tsv/matched`.
    matched = {path.name for path in paths if path.parent.name == "matched"}
    return labels_by_stem(x for x in paths if x.parent.name == "matched" or x.name not in matched)


def _splits(stems: list[str]) -> dict[str, str]:
    test = [stem for stem in stems if _piano(stem) in _DISKLAVIERS]
    test_pieces = {*_TEST_PIECES.split(), *map(_piece, test)}
    rest = [stem for stem in stems if _piece(stem) not in test_pieces]
    if repeated := len(stems) - len(test) - len(rest):
        _log.info(
            "left out %d of the training pianos' recordings: their pieces are in the test set", repeated
        )
    small = {_piece(stem) for stem in rest if _piano(stem) == _SMALL_PIANO}
    spare = [_piece(stem) for stem in rest if _piece(stem) not in small]
    held = hold_out(spare, min(_VALIDATION_RECORDINGS, len(rest) // 4))
    splits = {stem: "validation" if _piece(stem) in held else "train" for stem in rest}
    return splits | dict.fromkeys(test, "test")


def _piece(stem: str) -> str:
    return _STEM.sub(r"\g<piece>", stem)


def _is_part(file: Path) -> bool:
    """Whether it is the download, or one of the zips in it, which are named after their pianos."""
    named = file.name == "MAPS.tar" or (file.suffix == ".zip" and any(x in file.name for x in _PIANOS))
    return named and not file.name.startswith(".")


def _piano(stem: str) -> str:
    return stem.rpartition("_")[2]


def _small(entries: list[Entry], split: str) -> list[Entry]:
    return [entry for entry in in_split(entries, split) if split != "train" or entry.group == _SMALL_PIANO]


def _one_shot(entries: list[Entry], split: str) -> list[Entry]:
    small = _small(entries, split)
    return small[3:4] if split == "train" else small


@register("dataset", "maps")
class Maps(Dataset):
    needs = (
        "MAPS.tar, its zips, or audio and labels named MAPS_MUS-<piece>_<piano>, from "
        "https://adasp.telecom-paris.fr/resources/2010-07-08-maps-database/"
    )
    packing = Packing(wanted=lambda member: member.name.startswith("MAPS_MUS-"), nested=_is_part)
    trusts_labels = True
    variant_names = ("16k",)
    named_subsets: ClassVar = {"small": _small, "one-shot": _one_shot}

    def recordings(self, source: Path) -> list[Recording]:
        files = require_labels(_audio(source), _labels(source))
        if files and (missing := sorted(set(_PIANOS) - set(map(_piano, files)))):
            _log.warning(
                "these pianos of MAPS are missing: %s; the dataset has the others", ", ".join(missing)
            )
        splits = _splits(list(files))
        return [Recording(stem, split, *files[stem], group=_piano(stem)) for stem, split in splits.items()]
