"""Cheuk, Herremans and Su (2021). Only the figures that could be confirmed are given."""

from collections.abc import Mapping, Sequence

from amt_jax.experiments.table import Overrides, Row, Run, Table

COLUMNS = {"Frame F1": "frame_f1", "Note F1": "note_f1", "Offset F1": "note_offset_f1"}
NOTES = [
    "The settings are those of the released code, whose defaults may differ from the paper.",
    "VAT's direction is exact here, and partly rounding error in the authors' float32 probe. So the same "
    "epsilon is a stronger step, with about 1.6 times their divergence.",
]
NO_FIGURES = "No published figure could be confirmed."

Sized = Mapping[str, Overrides]

# The authors add the two heads' VAT losses, where `vat` takes their mean.
ONSET_HEAD: Overrides = {"model.name": "unet_onset", "vat.weight": 2.0, "decoding.rule": "onsets"}
ONSET_HEAD_SIZES: Sized = {
    "paper": {"batch_size": 8},
    "small": {"model.attention_units": 16},
    "smoke": {"model.attention_units": 2},
}
ONSETS_FRAMES: Overrides = {
    "model.name": "onsets_frames",
    "model.offset_and_velocity": False,
    "reconstruction.enabled": False,
    "vat.epsilon": 0.1,
    "vat.frames_only": True,
    "decoding.rule": "onsets",
}
ONSETS_FRAMES_SIZES: Sized = {
    "paper": {
        "model.channels": 48,
        "batch_size": 8,
        "optimizer.learning_rate": 5e-4,
        "optimizer.decay_every": 10_000,
    },
    "small": {"model.width": 128, "model.dropout": 0.0},
    "smoke": {"model.width": 16},
}
THICKSTUN: Overrides = {"model.name": "invariant_mel", "reconstruction.enabled": False, "vat.enabled": False}
THICKSTUN_SIZES: Sized = {
    "paper": {"optimizer.learning_rate": 1e-4},
    "small": {"model.layer2": 8, "model.layer3": 16},
    "smoke": {"model.layer2": 2, "model.layer3": 4},
}


def merged(first: Sized, second: Sized) -> Sized:
    return {size: {**first.get(size, {}), **second.get(size, {})} for size in (*first, *second)}


def without_and_with_vat(overrides: Overrides, sized: Sized) -> list[Run]:
    return [Run("reconvat", {**overrides, "vat.enabled": vat}, sized) for vat in (False, True)]


def four_rows(
    prefix: str, sized: Sized, published: Sequence[float | None] = (), model: Overrides | None = None
) -> list[Row]:
    """With and without reconstruction and VAT. `published` belongs to the row with both."""
    rows = []
    for reconstruction, plain, with_vat in ((False, "U-net", "VAT"), (True, "Reconstruction", "ReconVAT")):
        off, on = without_and_with_vat({**(model or {}), "reconstruction.enabled": reconstruction}, sized)
        figures = published if reconstruction else ()
        rows += [Row(prefix + plain, off), Row(prefix + with_vat, on, figures, against=prefix + plain)]
    return rows


def onset_rows(prefix: str, data: Sized) -> list[Row]:
    """The variant with an onset head, and the baselines."""
    off, on = without_and_with_vat(ONSETS_FRAMES, merged(ONSETS_FRAMES_SIZES, data))
    return [
        *four_rows(prefix, merged(ONSET_HEAD_SIZES, data), model=ONSET_HEAD),
        Row(f"{prefix}Onsets and Frames", off),
        Row(f"{prefix}Onsets and Frames, VAT", on, against=f"{prefix}Onsets and Frames"),
        Row(f"{prefix}Thickstun", Run("reconvat", THICKSTUN, merged(THICKSTUN_SIZES, data))),
    ]


def maps_subset(subset: str) -> Sized:
    return {"paper": {"data.train": subset}, "small": {"data.train": subset, "data.unlabelled": "maps"}}


def family(name: str) -> Sized:
    return {"paper": {"data.train": f"musicnet@{name}", "data.unlabelled": f"musicnet@{name}-unlabelled"}}


STAGE = 40_000  # the 4,000 epochs of the authors' demo page, each of ten steps
FIRST_STAGE = Run(
    "reconvat",
    {"eval_every": 10**9},  # so that the next stage begins from its last weights
    merged(family("strings"), {"paper": {"steps": STAGE}, "small": {"data.train": "maps@small"}}),
)


def second_stage(unlabelled: Sized) -> Run:
    """It draws other crops than the first, and its rate goes on from where that one's ended."""
    rate: Sized = {"paper": {"optimizer.learning_rate": 4.46e-4}}
    return Run("reconvat", {"seed": 1}, merged(FIRST_STAGE.sized, merged(rate, unlabelled)), FIRST_STAGE)


NEW_AUDIO: Sized = {
    "paper": {"data.unlabelled": "musicnet@strings-unlabelled:104,musicnet@woodwinds-unlabelled:21"},
    "small": {"data.unlabelled": "maps"},
}

TABLES = [
    Table(
        name="reconvat-maps",
        title="ReconVAT on the full, small and one-shot sets of MAPS",
        source="ReconVAT's note F1 as Cheuk et al. (2023) quote it in their Table 2",
        columns=COLUMNS,
        rows=[
            *four_rows("Full: ", {}, (None, 64.0, None)),
            *four_rows("Small: ", maps_subset("maps@small")),
            *four_rows("One-shot: ", maps_subset("maps@one-shot")),
        ],
        test_recordings=60,
        protocol="through_onsets",
        checkpoint="last",
        notes=NOTES,
    ),
    Table(
        name="reconvat-strings",
        title="ReconVAT on MusicNet's strings",
        source="the abstract of Cheuk, Herremans and Su (2021)",
        columns=COLUMNS,
        rows=four_rows("", family("strings"), (None, 61.0, 41.6)),
        test_recordings=4,
        protocol="through_onsets",
        checkpoint="last",
        notes=NOTES,
    ),
    Table(
        name="reconvat-woodwinds",
        title="ReconVAT on MusicNet's woodwinds",
        source="",
        columns=COLUMNS,
        rows=four_rows("", family("woodwinds")),
        test_recordings=2,
        protocol="through_onsets",
        checkpoint="last",
        notes=[*NOTES, NO_FIGURES],
    ),
    Table(
        name="reconvat-onset",
        title="ReconVAT with an onset head, and its baselines, on the full, small and one-shot sets of MAPS",
        columns=COLUMNS,
        rows=[
            *onset_rows("Full: ", {}),
            *onset_rows("Small: ", maps_subset("maps@small")),
            *onset_rows("One-shot: ", maps_subset("maps@one-shot")),
        ],
        test_recordings=60,
        protocol="through_onsets",
        checkpoint="last",
        notes=[NOTES[0], "VAT's direction is exact here, which the authors' probe is not.", NO_FIGURES],
    ),
    Table(
        name="reconvat-continual",
        title="ReconVAT, trained on MusicNet's strings, goes on with unlabelled woodwinds",
        columns=COLUMNS,
        rows=[
            Row("First stage", FIRST_STAGE),
            Row("Goes on with the same audio", second_stage({}), against="First stage"),
            Row("Goes on with new audio", second_stage(NEW_AUDIO), against="Goes on with the same audio"),
        ],
        test_recordings=2,
        protocol="through_onsets",
        checkpoint="last",
        scored_on={"musicnet@strings": "musicnet@woodwinds"},
        notes=[
            *NOTES,
            "The stages are those of the authors' demo page, whose new audio has no labels to score against. "
            "Ours is MusicNet's unlabelled woodwinds, and the test recordings are woodwinds too.",
            NO_FIGURES,
        ],
    ),
]
