"""Scores by part, beside mir_eval's matching called directly."""

import json

import numpy as np
import pytest
from mir_eval import transcription, util

from amt_jax import Notes, Part, score
from amt_jax.evaluation.protocols import PROTOCOLS

PROGRAMS = {0: "keys", 4: "keys", 25: "guitar", 46: "guitar", 40: "strings", 48: "strings", 85: "voice"}
DRUMS = {35: "kick", 36: "kick", 38: "snare", 42: "hat", 46: "hat", 45: "tom", 51: "cymbal", 56: None}
PARTS = [*(Part("", program) for program in PROGRAMS), Part("", drums=True)]


def band(seed):
    """A reference, and an estimate with wrong times, parts and drums."""
    rng = np.random.default_rng(seed)
    onset, length, part = (
        rng.uniform(0, 20, 400),
        rng.uniform(0.1, 1, 400),
        rng.integers(12, size=400).clip(0, 7),
    )
    pitch, drum = rng.integers(60, 64, 400), rng.choice(list(DRUMS), 400)

    def notes(onset, length, part, drum):
        pitches = np.where(part == 7, drum, pitch)
        return Notes(onset, onset + length, pitches, np.full(400, 64), part=part, parts=PARTS)

    wrong = rng.random((2, 400)) < 0.3
    return notes(onset, length, part, drum), notes(
        *(onset + rng.normal(0, 0.03, 400) + 0.001, length * rng.uniform(0.7, 1.3, 400)),
        *(np.where(wrong[0], rng.permutation(part), part), np.where(wrong[1], rng.permutation(drum), drum)),
    )


def expected(sides, group_of, offsets):
    """F1, pooled over the groups. `group_of` takes a part and a pitch; None leaves the note out."""
    groups = [
        np.array([str(group_of(x.parts[i], p)) for i, p in zip(x.part, x.pitch, strict=True)]) for x in sides
    ]
    hits = 0
    for group in set(groups[0]) & set(groups[1]) - {"None"}:
        own = [x[each == group] for x, each in zip(sides, groups, strict=True)]
        if own[0].drums.all():
            hits += len(util.match_events(own[0].onset, own[1].onset, 0.05))
        else:
            arrays = [y for x in own for y in (np.transpose([x.onset, x.offset]), util.midi_to_hz(x.pitch))]
            hits += len(transcription.match_notes(*arrays, offset_ratio=0.2 if offsets else None))
    return 2 * hits / sum((each != "None").sum() for each in groups)


@pytest.mark.parametrize("seed", range(3))
def test_they_equal_mir_evals(seed):
    sides = band(seed)
    usual, mt3 = score(*sides), PROTOCOLS["mt3"].compare(*sides)
    for key, offsets in (("part_f1", False), ("part_offset_f1", True)):
        by_family = expected(sides, lambda part, _: None if part.drums else PROGRAMS[part.program], offsets)
        by_class = expected(
            sides, lambda part, key: f"drum {key}" if part.drums else part.program // 8, offsets
        )
        assert (usual[key], mt3[key]) == pytest.approx((by_family, by_class)) and 0.1 < by_family < 0.9
    for scores, name_of in ((usual, DRUMS.get), (mt3, int)):
        drums = expected(
            sides, lambda part, key, name_of=name_of: name_of(key) if part.drums else None, False
        )
        assert scores["drum_f1"] == pytest.approx(drums)
    assert usual["note_f1"] == pytest.approx(
        expected(sides, lambda part, _: None if part.drums else 0, False)
    )


def test_wrong_instruments_score_nothing_and_only_a_reference_with_instruments_has_the_score():
    plain, violin, piano = (Notes([0], [1], [60], [64], program=x) for x in (None, 40, 0))
    assert [score(violin, x)["part_f1"] for x in (plain, violin, piano)] == [0, 1, 0]
    assert [score(piano, x)["part_f1"] for x in (plain, violin, piano)] == [1, 0, 1]
    assert "part_f1" not in score(plain, violin) and "drum_f1" not in score(violin, violin)


@pytest.mark.parametrize("protocol", ["default", "mt3"])
def test_the_command_gives_them(cli, tmp_path, protocol):
    sides = [notes.shifted(1) for notes in band(0)]
    for notes, name in zip(sides, "ab", strict=True):
        notes.save(tmp_path / f"{name}.csv")
    out = cli(
        "score", tmp_path / "a.csv", tmp_path / "b.csv", "--protocol", protocol, "--json", tmp_path / "s.json"
    ).out
    scores = json.loads((tmp_path / "s.json").read_text())["mean"]
    assert scores == pytest.approx(PROTOCOLS[protocol].compare(*sides), abs=1e-4) and "Drum" in out
