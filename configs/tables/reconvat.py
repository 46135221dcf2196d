"""Cheuk, Herremans and Su (2021). Only the figures that could be confirmed are given."""

from collections.abc import Mapping, Sequence

from amt_jax.experiments.table import Overrides, Row, Run, Table

COLUMNS = {"Frame F1": "frame_f1", "Note F1": "note_f1", "Offset F1": "note_offset_f1"}
NOTES = [
    "The settings are those of the released code, whose defaults may differ from the paper.",
    "VAT's direction is exact here, and partly rounding error in the authors' float32 probe. So the same "
    "epsilon is a stronger step, with about 1.6 times their divergence.",
]


def four_rows(
    prefix: str, sized: Mapping[str, Overrides], published: Sequence[float | None] = ()
) -> list[Row]:
    """With and without reconstruction and VAT. `published` belongs to the row with both."""
    rows = []
    for reconstruction, plain, with_vat in ((False, "U-net", "VAT"), (True, "Reconstruction", "ReconVAT")):
        off, on = (
            Run("reconvat", {"reconstruction.enabled": reconstruction, "vat.enabled": vat}, sized)
            for vat in (False, True)
        )
        figures = published if reconstruction else ()
        rows += [Row(prefix + plain, off), Row(prefix + with_vat, on, figures, against=prefix + plain)]
    return rows


def maps_subset(subset: str) -> Mapping[str, Overrides]:
    return {"paper": {"data.train": subset}, "small": {"data.train": subset, "data.unlabelled": "maps"}}


def family(name: str) -> Mapping[str, Overrides]:
    return {"paper": {"data.train": f"musicnet@{name}", "data.unlabelled": f"musicnet@{name}-unlabelled"}}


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
        notes=[*NOTES, "No published figure could be confirmed."],
    ),
]
