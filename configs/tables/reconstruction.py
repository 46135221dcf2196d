"""Cheuk et al. (2020). Each of our rows has the published means, and then their deviations."""

from collections.abc import Sequence

from amt_jax.experiments.table import Figure, Overrides, Row, Run, Table

NOTE_COLUMNS = {
    f"{heading} {short}": f"{metric}_{kind}"
    for heading, metric in (("Note", "note"), ("Offset", "note_offset"))
    for short, kind in (("P", "precision"), ("R", "recall"), ("F1", "f1"))
}
COLUMNS = {"Frame P": "frame_precision", "Frame R": "frame_recall", "Frame F1": "frame_f1", **NOTE_COLUMNS}
LABELS = ("CQT baseline", "Mel baseline", "CQT proposed", "Mel proposed")
TEST_AUDIO = (
    "The authors' script runs test crops in training mode, so about 15% of its last batch-norm statistics "
    "are test audio. Ours see none."
)

MAPS = (
    (
        (79.7, 67.7, 72.9, 57.9, 57.2, 57.2, 34.7, 34.4, 34.4),
        (7.0, 9.0, 7.3, 11.1, 11.9, 11.0, 11.1, 11.8, 11.3),
    ),
    (
        (84.7, 67.2, 74.5, 60.2, 60.5, 60.1, 36.3, 36.7, 36.3),
        (6.0, 9.7, 7.2, 11.3, 12.2, 11.2, 10.7, 11.8, 11.0),
    ),
    (
        (86.3, 61.4, 71.2, 67.8, 57.7, 61.9, 39.7, 34.0, 36.4),
        (5.9, 11.8, 9.3, 10.9, 12.9, 11.4, 10.9, 11.5, 11.0),
    ),
    (
        (89.3, 61.9, 72.5, 71.3, 62.7, 66.3, 41.3, 36.5, 38.5),
        (5.5, 11.1, 8.7, 9.5, 12.5, 10.6, 11.3, 12.2, 11.6),
    ),
)
MAESTRO = (
    (
        (91.3, 65.8, 76.1, 68.8, 65.9, 67.0, 36.7, 35.2, 35.8),
        (3.3, 10.0, 7.3, 11.4, 11.9, 10.9, 10.5, 10.5, 10.2),
    ),
    (
        (90.2, 71.4, 79.4, 68.4, 65.1, 66.5, 42.0, 40.1, 40.9),
        (3.5, 10.3, 7.1, 11.6, 13.2, 11.9, 10.7, 11.5, 10.9),
    ),
    (
        (89.1, 67.3, 76.1, 72.6, 63.7, 67.5, 44.5, 39.5, 41.6),
        (4.3, 10.8, 7.6, 11.8, 12.9, 11.7, 10.9, 12.0, 11.3),
    ),
    (
        (94.0, 66.1, 77.0, 78.9, 68.9, 73.3, 44.8, 39.3, 41.7),
        (2.7, 12.4, 9.0, 9.4, 12.6, 10.7, 10.6, 11.6, 11.0),
    ),
)
MUSICNET = (
    (
        (69.6, 51.1, 67.2, 60.1, 50.3, 53.8, 32.7, 28.6, 30.0),
        (9.4, 8.3, 7.6, 11.7, 21.4, 17.4, 13.4, 18.1, 16.2),
    ),
    (
        (71.1, 53.1, 68.6, 59.6, 49.3, 53.0, 31.2, 26.9, 28.4),
        (12.3, 11.2, 10.1, 12.3, 22.3, 18.4, 12.1, 16.6, 14.8),
    ),
    (
        (71.1, 42.9, 58.4, 64.2, 51.8, 55.5, 37.7, 30.4, 32.5),
        (14.8, 15.1, 15.5, 13.6, 25.9, 21.9, 17.3, 21.8, 20.0),
    ),
    (
        (71.1, 50.7, 66.3, 63.5, 51.4, 55.7, 37.7, 32.2, 34.1),
        (14.6, 12.6, 11.9, 14.0, 23.9, 20.2, 18.8, 23.2, 21.6),
    ),
)


def our_rows(published: Sequence[tuple[Sequence[float], Sequence[float]]], paper: Overrides) -> list[Row]:
    rows = []
    for label, (means, deviations) in zip(LABELS, published, strict=True):
        frontend, kind = label.split()
        overrides = {"frontend.name": frontend.lower(), "reconstruction.enabled": kind == "proposed"}
        run = Run("unet_reconstruction", overrides, {"paper": paper})
        against = f"{frontend} baseline" if kind == "proposed" else ""
        rows.append(Row(label, run, means, deviations, against=against))
    return rows


def both_passes(frontend: str) -> list[Row]:
    run, first = Run("unet_reconstruction", {"frontend.name": frontend.lower()}), f"{frontend}, first pass"
    return [Row(first, run, second_pass=False), Row(f"{frontend}, second pass", run, against=first)]


# Validation would tell nothing, so it is left to the end.
ALONE = Run(
    "unet_reconstruction",
    {"reconstruction.first_weight": 0.0, "reconstruction.second_weight": 0.0, "eval_every": 10**9},
)


def epochs(dataset: str, recordings: int) -> Overrides:
    return {"data.train": dataset, "steps": 2_000 * (recordings // 32)}


TABLES = [
    Table(
        name="reconstruction-maps",
        title="Spectrogram reconstruction on MAPS",
        source="Cheuk et al. (2020), Table I",
        columns=COLUMNS,
        rows=[
            Row("Sigtia 2016", None, (72.0, 73.2, 72.2, 45.0, 49.6, 46.6, 17.6, 19.7, 18.4)),
            Row("Kelz 2016", None, (81.2, 65.1, 71.6, 44.3, 61.3, 50.9, 20.1, 27.8, 23.1)),
            Row("Hawthorne 2018, frames only", None, (None, None, 76.1, None, None, 62.7, None, None, 27.9)),
            Row("Hawthorne 2018", None, (88.5, 70.9, 78.3, 84.2, 80.7, 82.3, 51.3, 49.3, 50.2)),
            *our_rows(MAPS, {}),
        ],
        test_recordings=60,
        protocol="through_onsets",
        checkpoint="last",
        lengths="sounding",
        deviations=True,
        notes=[TEST_AUDIO],
        figures=[
            Figure("posteriors", "figure2", ("Mel baseline", "Mel proposed")),
            Figure("features", "figure3", LABELS),
        ],
    ),
    Table(
        name="reconstruction-ablations",
        title="The two passes, and reconstruction with no labels, on MAPS",
        source="",
        columns={"Frame F1": "frame_f1", "Note F1": "note_f1", "Offset F1": "note_offset_f1"},
        rows=[
            *both_passes("CQT"),
            *both_passes("Mel"),
            Row("Reconstruction alone", ALONE, second_pass=False),
        ],
        test_recordings=60,
        protocol="through_onsets",
        checkpoint="last",
        lengths="sounding",
        figures=[
            Figure(
                "posteriors", "posteriors", ("Mel, first pass", "Mel, second pass", "Reconstruction alone")
            ),
            Figure("features", "features", ("Mel, second pass", "Reconstruction alone")),
        ],
        notes=[
            "The paper gives no figures for these. It finds the second pass better (section III-B), and that "
            "without labels the redrawing is nearly perfect and the transcription meaningless (section V-D).",
            TEST_AUDIO,
        ],
    ),
    Table(
        name="reconstruction-maestro",
        title="Spectrogram reconstruction on MAESTRO",
        source="Cheuk et al. (2020), Table II",
        columns=COLUMNS,
        rows=[
            Row("Hawthorne 2019", None, (92.9, 78.5, 84.9, 87.5, 85.6, 86.4, 66.2, 66.8, 67.4)),
            Row("Kim 2019", None, (93.1, 89.8, 91.4, 98.1, 93.2, 95.6, 84.1, 78.1, 81.0)),
            *our_rows(MAESTRO, epochs("maestro/v2", 967)),
        ],
        test_recordings=178,
        protocol="through_onsets",
        checkpoint="last",
        deviations=True,
        notes=[
            "The paper names no version of MAESTRO. This takes v2, as its authors' DiffRoll does.",
            TEST_AUDIO,
        ],
    ),
    Table(
        name="reconstruction-musicnet",
        title="Spectrogram reconstruction on MusicNet",
        source="Cheuk et al. (2020), Table III",
        columns={
            "Frame AP": "average_precision",
            "Frame A": "frame_accuracy",
            "Frame F1": "frame_f1",
            **NOTE_COLUMNS,
        },
        rows=[
            Row("Thickstun 2016", None, (77.3, 55.3, *[None] * 7)),
            Row("Pedersoli 2020", None, (75.6, *[None] * 8)),
            *our_rows(MUSICNET, epochs("musicnet@test3", 327)),
        ],
        test_recordings=3,
        protocol="through_onsets",
        checkpoint="last",
        deviations=True,
        notes=[TEST_AUDIO],
    ),
]
