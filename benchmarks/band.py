"""Scores parts and drums, on recordings that each lie beside their notes.

python -m benchmarks.band MODEL FOLDER...
python -m benchmarks.band MODEL --songs test  # that split of synthetic/stems

Recordings are grouped by folder, and by `mix`, `solo`, `band` or `bach10` in their names.
"""

import argparse
import collections
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import amt_jax
from amt_jax.audio.decode import AUDIO_SUFFIXES
from amt_jax.data.datasets import open_dataset
from amt_jax.evaluation.parts import part_counts
from amt_jax.host.files import walk
from amt_jax.notes.general_midi import DRUM_CLASSES, FAMILIES
from amt_jax.notes.notes import Notes

Pair = tuple[Notes, Notes]  # the truth, and what was heard


def family(notes: Notes, name: str) -> Notes:
    programs = np.zeros(len(notes)) if notes.program is None else notes.program
    return notes[~notes.drums & np.isin(programs, FAMILIES[name])]


def families(notes: Notes) -> set[str]:
    return {name for name in FAMILIES if len(family(notes, name))} | (
        {"drums"} if notes.drums.any() else set()
    )


def pooled(pairs: Iterable[Pair], name: str) -> float:
    true, heard, right = sum((part_counts(*pair).get(name, np.zeros(3)) for pair in pairs), np.zeros(3))
    return 2 * right / max(true + heard, 1)


def own_part(pairs: list[Pair], names: set[str]) -> float:
    """The mean onset F1 of each true part of these families, against the heard part of its family."""
    each = [(family(a, x), family(b, x)) for a, b in pairs for x in families(a) & names]
    return float(np.mean([amt_jax.score(*pair)["note_f1"] for pair in each]))


def scores(pairs: list[Pair]) -> dict[str, float]:
    found = {}
    if any(true.drums.any() for true, _ in pairs):
        found["drum_f1, pooled"] = pooled(pairs, "drum")
        for name, keys in DRUM_CLASSES.items():
            hits = [(a[np.isin(a.pitch, keys)], b[np.isin(b.pitch, keys)]) for a, b in pairs]
            found[name] = pooled(hits, "drum")
    if pitched := [pair for pair in pairs if len(pair[0].pitched)]:
        each = [amt_jax.score(*pair) for pair in pitched]
        found["note_f1"] = np.mean([x["note_f1"] for x in each])
        if all(len(true.parts) == 1 for true, _ in pitched):
            found["share in one part"] = np.mean([len(heard.parts) == 1 for _, heard in pitched])
        else:
            found["part_f1"] = np.mean([x["part_f1"] for x in each if "part_f1" in x])
            true, heard = np.sum([[len(families(x)) for x in pair] for pair in pitched], axis=0)
            found["parts for each true one"] = heard / true
        if any("bass" in families(true) for true, _ in pitched):
            found["bass"] = own_part(pitched, {"bass"})
            found["other parts"] = own_part(pitched, FAMILIES.keys() - {"bass"})
    return found


def group(path: Path) -> str:
    return " ".join([str(path.parent), *re.findall("mix|solo|^band|^bach10", path.stem)])


def labels(path: Path) -> Notes:
    return amt_jax.read_notes(next(x for x in map(path.with_suffix, (".mid", ".tsv")) if x.exists()))


def heard_pairs(args: argparse.Namespace) -> Iterator[tuple[str, Pair]]:
    transcriber = amt_jax.load(args.model)
    for path in (path for folder in args.folders for path in walk(folder, AUDIO_SUFFIXES)):
        yield group(path), (labels(path), transcriber(path))
    if args.songs:
        songs = open_dataset("synthetic/stems", args.songs)
        for song in songs.recordings:
            yield f"songs, {args.songs}", (song.notes(), transcriber(song.audio(0, None), songs.sample_rate))


def report(named: Iterable[tuple[str, Pair]]) -> None:
    groups = collections.defaultdict(list)
    for name, pair in named:
        groups[name].append(pair)
    for name, pairs in groups.items():
        print(f"{name} ({len(pairs)}):", "; ".join(f"{key} {x:.3f}" for key, x in scores(pairs).items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--songs", metavar="SPLIT")
    report(heard_pairs(parser.parse_args()))
