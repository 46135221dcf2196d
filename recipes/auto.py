"""Trains the network by which `auto` picks a model. docs/auto.md lists the sources.

python recipes/auto.py SOURCES WORKDIR
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

import av
import jax
import numpy as np
import optax
import scipy.signal

from amt_jax.audio.decode import AUDIO_SUFFIXES, open_audio, resample
from amt_jax.audio.partials import RATE, TRAITS, traits_of_partials
from amt_jax.data.datasets import open_dataset
from amt_jax.host.files import walk
from amt_jax.inference.classifier import FEWEST_PARTIALS, KINDS, PASSAGE, SPEECH, logits
from amt_jax.notes.general_midi import FAMILIES
from amt_jax.notes.notes import changed
from amt_jax.synthesis import ensemble, pianist, surroundings
from amt_jax.synthesis.arrange import arrange
from amt_jax.synthesis.compose import compose
from amt_jax.synthesis.instruments import default_soundfont

SECONDS, PARTIALS = 6, 128  # of a clip, and of an example
LENGTH = SECONDS * RATE
VARIANTS, STEPS, BATCH = 4, 14_000, 48
AUDIBLE = 0.003  # the least spread of a stem that plays
LAYERS = {"first": (TRAITS, 64), "second": (64, 48), "third": (48, 24), "last": (24, len(KINDS))}
# Patterns of files, their kind, and the clips that are taken from each.
RECORDED = [
    ("maps/audio/*_AkPn*", "piano", 2),
    ("maps/audio/*_Sptk*", "piano", 2),
    ("goldberg/*", "piano", 6),
    ("voice/train/*", "general", 4),
    ("violin/train/*", "general", 6),
]
SAMPLED = {
    **{"alto-saxophone": 65, "baritone-saxophone": 67, "soprano-saxophone": 64, "tenor-saxophone": 66},
    **{"flute": 73, "cello": 42, "cello-vibrato": 42, "double-bass": 43, "violin": 40, "violins": 48},
    **{"classical-guitar": 24, "electric-guitar": 27, "harp": 46, "vibraphone": 11},
    **{"trombone": 57, "trumpet": 56, "tuba": 58},
}

Clip = tuple[np.ndarray, str]  # and its kind


def recorded(sources: Path) -> Iterator[Clip]:
    for pattern, kind, count in RECORDED:
        for path in sorted(x for x in sources.glob(pattern) if x.suffix in AUDIO_SUFFIXES):
            audio = read(path, end=count * 2 * SECONDS)
            for first in np.linspace(0, max(len(audio) - LENGTH, 0), count).astype(int):
                yield audio[first : first + LENGTH], kind


def rendered(sources: Path) -> Iterator[Clip]:
    """Pianos play the others' music too, and the others theirs, so that only the sound tells them apart."""
    rng = np.random.default_rng(0)
    pianos = ["", "modelled", *map(str, sorted(sources.glob("samples/pianos/*")))]
    others = [f"{sources}/samples/others/{name}:{program}" for name, program in SAMPLED.items()]
    others += [str(default_soundfont()), "voice", "voice"]
    for seed in range(480):
        notes = (arrange if seed // len(pianos) % 3 else compose)(seed, SECONDS)
        notes = changed(notes, pitch=np.clip(notes.pitch + rng.choice([-12, 0, 0, 0, 12, 24]), 21, 108))
        yield pianist.renderer(pianos[seed % len(pianos)])(notes, RATE, seed, pianist.UNPEDALLED), "piano"
    for seed in range(480, 1_200):
        notes = (arrange if seed % 8 else compose)(seed, SECONDS)
        if seed % 2 == 0:  # guitars are the most like a piano
            program = rng.integers(24, 32) if seed % 3 == 0 else rng.integers(16, 104)
            lower = 12 * (32 <= program < 40) * rng.integers(1, 3)
            notes = changed(notes, program=program, pitch=np.maximum(notes.pitch - lower, 21))
        if len(notes):
            kind = "band" if len(notes.parts) > 1 else "general"
            yield ensemble.play_parts(notes, others, RATE, seed)[0], kind


def songs() -> Iterator[Clip]:
    """Drums alone, and some of a song's stems. Those of one family count as one instrument."""
    rng = np.random.default_rng(5)
    for groove in open_dataset("synthetic/drums", "train").recordings[::8]:
        yield groove.audio(0, LENGTH), "band"
    for song in open_dataset("synthetic/stems", "train").recordings[::3]:
        stems = [song.stems[i] for i in rng.permutation(len(song.stems))[: rng.choice([1, 2, 3, 5, 9])]]
        sounds = [stem.audio(0, LENGTH) for stem in stems]
        parts = [x.notes().parts[0] for x, sound in zip(stems, sounds, strict=True) if sound.std() > AUDIBLE]
        families = {name for name in (*FAMILIES, "drums") for part in parts if part.is_called(name)}
        if families and families != {"keys"}:
            yield np.sum(sounds, axis=0), "band" if len(families) > 1 or "drums" in families else "general"


def noises(sources: Path) -> Iterator[Clip]:
    """These are left to `piano`, which finds the fewest notes in them."""
    rng, seconds = np.random.default_rng(3), np.arange(LENGTH) / RATE
    for path in list(walk(sources / "noises", AUDIO_SUFFIXES))[::4]:
        yield read(path), "piano"
    for pole in np.linspace(0, 0.99, 12):
        yield scipy.signal.lfilter([0.01], [1, -pole], rng.standard_normal(LENGTH)), "piano"
    for mains in (50, 60) * 10:
        hum = [rng.lognormal(0, 1) / k * np.sin(2 * np.pi * k * mains * seconds) for k in range(1, 9)]
        yield 0.01 * np.sum(hum[: rng.integers(3, 9)], axis=0), "piano"


def spoken(sources: Path) -> Iterator[Clip]:
    """A speaker's words or sentences, one after another."""
    rng = np.random.default_rng(4)
    for folder in sorted(sources.glob("speech/train/*")):
        paths = [x for x in walk(folder, {*AUDIO_SUFFIXES, ".g722"}) if x.stat().st_size]
        # Among the telephone prompts are beeps, silences and monkeys.
        paths = [x for x in paths if not re.search("beep|tone|silence|monkeys", str(x.relative_to(folder)))]
        for _ in range(60 if folder.name == "synthetic" else 18):
            audio = np.zeros(0, np.float32)
            while len(audio) < LENGTH:
                audio = np.concatenate([audio, read(paths[rng.integers(len(paths))])[:LENGTH]])
            yield audio, SPEECH


def read(path: Path, end: float | None = None) -> np.ndarray:
    if path.suffix != ".g722":
        return np.concatenate(list(open_audio(path, RATE, end=end)))
    with av.open(str(path), format="g722") as file:  # which has no header, and is at our rate
        return np.concatenate([frame.to_ndarray()[0] for frame in file.decode(audio=0)]) / np.float32(2**15)


def mixed(audio: np.ndarray, other: np.ndarray, decibels: float) -> np.ndarray:
    other = np.resize(other, len(audio))
    return audio + other * audio.std() / (other.std() + 1e-9) * 10 ** (decibels / 20)


def varied(audio: np.ndarray, rooms: Path, seed: int) -> np.ndarray:
    """At another speed, and at times in a room, through a poor microphone, overdriven, or in noise."""
    rng = np.random.default_rng(seed)
    audio = surroundings.in_a_room(resample(audio, 2 ** rng.uniform(-0.1, 0.1), 1), str(rooms), RATE, seed)
    for kind, (low, high) in {"highpass": (60, 400), "lowpass": (1_500, 6_000)}.items():
        if rng.random() < 0.3:
            audio = scipy.signal.lfilter(
                *scipy.signal.butter(2, rng.uniform(low, high), kind, fs=RATE), audio
            )
    if rng.random() < 0.12:
        audio = np.clip(audio / audio.std() / rng.uniform(0.7, 2.5), -1, 1)
    if rng.random() < 0.6:
        noise = scipy.signal.lfilter([1], [1, -rng.uniform(0, 0.99)], rng.standard_normal(len(audio)))
        audio = mixed(audio, noise, rng.uniform(-55, -15))
    return audio.astype(np.float32)


def examples(sources: Path) -> tuple[np.ndarray, np.ndarray]:
    """Two passages of each variant of a clip. A piano stays one with talk, but not with drums or a singer."""
    rng, rows = np.random.default_rng(1), []
    real, talk = list(recorded(sources)), list(spoken(sources))
    pianos = [clip for clip, kind in real if kind == "piano"]
    grooves = [x for x in open_dataset("synthetic/drums", "train").recordings if x.seconds > SECONDS]
    for group in (real, talk, noises(sources), rendered(sources), songs()):
        for clip, own in group:
            for variant in range(VARIANTS if clip.any() else 0):
                audio, kind, chance = clip, own, rng.random() if variant and own != SPEECH else 1
                if chance < 0.2:
                    drums = grooves[rng.integers(len(grooves))].audio(0, LENGTH)
                    audio, kind = mixed(audio, drums, rng.uniform(-12, 6)), "band"
                elif chance < 0.45 and kind == "general" and group is real:
                    audio, kind = mixed(audio, pianos[rng.integers(len(pianos))], rng.uniform(-9, 2)), "band"
                elif chance < 0.45 and kind == "piano" and group is real:
                    audio = mixed(audio, talk[rng.integers(len(talk))][0], rng.uniform(-12, 3))
                audio = varied(audio, sources / "rooms", int(rng.integers(2**31))) if variant else audio
                for first in rng.integers(max(len(audio) - PASSAGE // 2, 1), size=2):
                    traits = traits_of_partials(audio[first : first + PASSAGE].astype(np.float32))
                    if len(traits) >= FEWEST_PARTIALS:
                        traits = np.resize(rng.permutation(traits), (PARTIALS, TRAITS))
                        rows.append((traits, KINDS.index(kind)))
    return np.array([traits for traits, _ in rows]), np.array([label for _, label in rows])


def trained(traits: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(2)
    fixed = {"mean": traits[:, 0].mean(axis=0), "scale": traits[:, 0].std(axis=0)}
    weights = {}
    for name, shape in LAYERS.items():
        weights[f"{name}_kernel"] = rng.normal(0, shape[0] ** -0.5, shape).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros(shape[1], np.float32)
    optimizer = optax.adamw(optax.cosine_decay_schedule(6e-3, STEPS), weight_decay=0.1)

    @jax.jit
    def step(weights: dict, state: optax.OptState, traits: jax.Array, labels: jax.Array) -> tuple:
        def loss(weights: dict) -> jax.Array:
            return optax.softmax_cross_entropy_with_integer_labels(
                logits(weights | fixed, traits), labels
            ).mean()

        updates, state = optimizer.update(jax.grad(loss)(weights), state, weights)
        return optax.apply_updates(weights, updates), state

    state = optimizer.init(weights)
    chances = 1 / np.bincount(labels)[labels] / len(KINDS)  # so that each kind counts alike
    for rows in rng.choice(len(labels), (STEPS, BATCH, 1), p=chances):
        partials = rng.permutation(PARTIALS)[: PARTIALS // 2]
        weights, state = step(weights, state, traits[rows, partials], labels[rows[:, 0]])
    return jax.device_get(weights) | fixed


def main(sources: Path, workdir: Path) -> None:
    workdir.mkdir(parents=True, exist_ok=True)
    if not (kept := workdir / "examples.npz").exists():
        np.savez(kept, *examples(sources))
    traits, labels = np.load(kept).values()
    weights = trained(traits, labels)
    np.savez(workdir / "auto.npz", allow_pickle=False, format_version=np.array(3), **weights)
    right = logits(weights, traits[::8]).argmax(axis=1) == labels[::8]
    print(f"{right.mean():.3f} of {len(right)} passages that it trained on are right")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
