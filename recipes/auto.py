"""Trains the network by which `--model auto` tells a piano from all else. docs/auto.md lists the sources.

python recipes/auto.py SOURCES WORKDIR
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import optax
import scipy.signal

from amt_jax.audio.decode import AUDIO_SUFFIXES, open_audio, resample
from amt_jax.audio.partials import RATE, TRAITS, traits_of_partials
from amt_jax.host.files import walk
from amt_jax.inference.choosing import FORMAT_VERSION, log_odds
from amt_jax.notes.notes import changed
from amt_jax.synthesis import ensemble, pianist, surroundings
from amt_jax.synthesis.arrange import arrange
from amt_jax.synthesis.compose import compose
from amt_jax.synthesis.instruments import default_soundfont

SECONDS, PARTIALS = 6, 192  # of an example
VARIANTS, STEPS, BATCH = 4, 6_000, 48
LAYERS = {"first": (TRAITS, 48), "second": (48, 32), "third": (32, 16), "last": (16, 1)}
# Patterns of files, whether they are of a piano, and the clips that are taken from each.
RECORDED = [
    ("maps/audio/*_AkPn*", True, 2),
    ("maps/audio/*_Sptk*", True, 2),
    ("goldberg/*", True, 4),
    ("voice/train/*", False, 2),
    ("violin/train/*", False, 6),
]
TUNE = "chpn-p14 chpn_op25_e4 scn15_6 mendel_op62_5 chpn-p19 mz_545_3 scn15_12 bor_ps6"
VALIDATION = [
    *((f"maps/audio/*-{piece}_ENSTDk*", True, 3) for piece in TUNE.split()),
    ("grands/tune/*", True, 2),
    ("webcam/*", True, 3),
    ("ensemble/validation/*", False, 4),
]
SAMPLED = {
    **{"alto-saxophone": 65, "baritone-saxophone": 67, "soprano-saxophone": 64, "tenor-saxophone": 66},
    **{"flute": 73, "cello": 42, "cello-vibrato": 42, "double-bass": 43, "violin": 40, "violins": 48},
    **{"classical-guitar": 24, "electric-guitar": 27, "harp": 46, "vibraphone": 11},
    **{"trombone": 57, "trumpet": 56, "tuba": 58},
}

Clip = tuple[np.ndarray, bool]  # and whether it is of a piano


def recorded(sources: Path, patterns: list[tuple[str, bool, int]]) -> Iterator[Clip]:
    for pattern, is_piano, count in patterns:
        for path in sorted(x for x in sources.glob(pattern) if x.suffix in AUDIO_SUFFIXES):
            audio = np.concatenate(list(open_audio(path, RATE, end=count * 2 * SECONDS)))
            for first in np.linspace(0, max(len(audio) - SECONDS * RATE, 0), count).astype(int):
                yield audio[first:], is_piano


def rendered(sources: Path) -> Iterator[Clip]:
    """Pianos play the others' music too, and the others theirs, so that only the sound tells them apart."""
    rng = np.random.default_rng(0)
    pianos = ["", "modelled", *map(str, sorted(sources.glob("samples/pianos/*")))]
    others = [f"{sources}/samples/others/{name}:{program}" for name, program in SAMPLED.items()]
    others += [str(default_soundfont()), "voice", "voice"]
    for seed in range(480):
        notes = (arrange if seed // len(pianos) % 3 else compose)(seed, SECONDS)
        notes = changed(notes, pitch=np.clip(notes.pitch + rng.choice([-12, 0, 0, 0, 12, 24]), 21, 108))
        yield pianist.renderer(pianos[seed % len(pianos)])(notes, RATE, seed, pianist.UNPEDALLED), True
    for seed in range(480, 1_200):
        notes = (arrange if seed % 8 else compose)(seed, SECONDS)
        if seed % 2 == 0:  # guitars are the most like a piano
            program = rng.integers(24, 32) if seed % 3 == 0 else rng.integers(16, 104)
            lower = 12 * (32 <= program < 40) * rng.integers(1, 3)
            notes = changed(notes, program=program, pitch=np.maximum(notes.pitch - lower, 21))
        if len(notes):
            yield ensemble.play_parts(notes, others, RATE, seed)[0], False
    # Noise is left to the default model.
    for path in list(walk(sources / "noises", AUDIO_SUFFIXES))[::6]:
        yield np.concatenate(list(open_audio(path, RATE))), True
    for pole in np.linspace(0, 0.99, 12):
        yield scipy.signal.lfilter([0.01], [1, -pole], rng.standard_normal(SECONDS * RATE)), True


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
        audio = audio + noise * audio.std() / noise.std() * 10 ** (rng.uniform(-55, -15) / 20)
    return audio.astype(np.float32)


def examples(sources: Path) -> tuple[np.ndarray, np.ndarray]:
    rng, rows = np.random.default_rng(1), []
    for kind in (recorded(sources, RECORDED), rendered(sources)):
        for clip, is_piano in kind:
            clip = clip[: SECONDS * RATE].astype(np.float32)
            for variant in range(VARIANTS if clip.any() else 0):
                audio = varied(clip, sources / "rooms", int(rng.integers(2**31))) if variant else clip
                if len(traits := traits_of_partials(audio)):
                    rows.append((np.resize(rng.permutation(traits), (PARTIALS, TRAITS)), is_piano))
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
            return optax.sigmoid_binary_cross_entropy(log_odds(weights | fixed, traits), labels).mean()

        updates, state = optimizer.update(jax.grad(loss)(weights), state, weights)
        return optax.apply_updates(weights, updates), state

    state = optimizer.init(weights)
    for _ in range(STEPS):
        rows, partials = (
            rng.integers(len(labels), size=(BATCH, 1)),
            rng.permutation(PARTIALS)[: PARTIALS // 2],
        )
        weights, state = step(weights, state, traits[rows, partials], labels[rows[:, 0]].astype(np.float32))
    return jax.device_get(weights) | fixed


def main(sources: Path, workdir: Path) -> None:
    workdir.mkdir(parents=True, exist_ok=True)
    if not (kept := workdir / "examples.npz").exists():
        np.savez(kept, *examples(sources))
    traits, labels = np.load(kept).values()
    weights = trained(traits, labels)
    np.savez(workdir / "auto.npz", allow_pickle=False, format_version=np.array(FORMAT_VERSION), **weights)
    print(f"training: {np.mean((log_odds(weights, traits) > 0) == labels):.3f} of {len(labels)} are right")
    for pattern in VALIDATION:
        clips = [clip[: SECONDS * RATE] for clip, _ in recorded(sources, [pattern])]
        odds = np.array([log_odds(weights, traits_of_partials(clip)) for clip in clips])
        right = np.sum((odds > 0) == pattern[1])
        print(f"{pattern[0]}: {right} of {len(odds)} clips are right; median log-odds {np.median(odds):.1f}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
