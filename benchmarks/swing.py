"""Swing or straight, in loosely played accompaniments by `mma`:  python -m benchmarks.swing [--tuning]

Each straight style is played as it is, and again with its eighths swung. The others swing by themselves.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import amt_jax
from amt_jax.notes.notes import retimed
from benchmarks.chords import accompaniment
from recipes.beats.piece import swung
from recipes.beats.score_songs import played
from recipes.beats.songs import Song, read_song

TUNING = ["BossaNova", "BasicRock", "Ballad", "Rhumba", "FolkRock"], ["Swing", "BigBand"]
HELD_OUT = (
    ["PopBallad", "8Beat", "SoftRock", "R&B", "Tango", "Polka", "Calypso", "Beguine"],
    ["ShuffleBoggie", "Foxtrot", "Jive", "BeBop", "NiteJazz"],
)


def swinging(song: Song, ratio: float) -> Song:
    bars = song.bars
    return song._replace(notes=retimed(song.notes, lambda x: bars.seconds(swung(bars.position(x), ratio))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="other styles, on which to choose the limits")
    straight, swung_styles = TUNING if parser.parse_args().tuning else HELD_OUT
    rng, right = np.random.default_rng(0), []
    for style, swings in [(x, False) for x in straight] + [(x, True) for x in straight + swung_styles]:
        with tempfile.TemporaryDirectory() as folder:
            song = read_song(accompaniment(style, rng, Path(folder))[0])
        if swings and style in straight:
            song = swinging(song, rng.uniform(0.6, 0.7))
        sheet = amt_jax.notate(played(song, np.inf, rng)[0])
        right.append(sheet.swing == swings)
        print(f"{style:14}{'swung' if swings else 'straight':9}{'right' if right[-1] else 'wrong'}", sheet)
    print(f"{sum(right)} of {len(right)} are right")


if __name__ == "__main__":
    main()
