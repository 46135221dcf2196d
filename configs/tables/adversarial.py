"""Kim and Bello (2019). They print fractions, which are percentages here."""

from amt_jax.experiments.table import Figure, Row, Run, Table

BASELINE = Run("onsets_frames")
LOSSES = {"non_saturating": "Non-saturating", "least_squares": "Least squares"}
# Frame and note F1 by mixup strength. The baseline's are from Table 3.
TABLE_2 = {
    "non_saturating": {0.0: (66.4, 71.7), 0.2: (91.2, 95.3), 0.3: (91.4, 95.6), 0.4: (90.7, 95.1)},
    "least_squares": {0.0: (90.4, 94.4), 0.2: (90.3, 94.7), 0.3: (90.6, 95.0), 0.4: (89.8, 94.3)},
}
# The seven frame metrics, and then the nine of notes.
TABLE_3 = {
    "baseline": (
        *(89.9, 94.6, 85.7, 17.9, 1.3, 13.0, 3.6),
        *(94.2, 99.0, 89.9, 80.2, 84.2, 76.5, 79.0, 83.0, 75.5),
    ),
    "non_saturating": (
        *(91.4, 93.1, 89.8, 15.6, 1.2, 8.9, 5.4),
        *(95.6, 98.1, 93.2, 81.3, 83.5, 79.3, 80.2, 82.3, 78.2),
    ),
    "least_squares": (
        *(90.6, 94.2, 87.5, 16.7, 1.3, 11.3, 4.2),
        *(95.0, 98.8, 91.6, 81.0, 84.1, 78.1, 79.9, 83.0, 77.1),
    ),
}
PAIR = ("Baseline", "Non-saturating")


def gan(criterion: str, mixup: float = 0.3) -> Run:
    return Run(
        "onsets_frames_gan",
        {"adversarial.criterion": criterion, "adversarial.mixup": mixup, "adversarial.mixing": "two_passes"},
    )


def f1_first(heading: str, metric: str) -> dict[str, str]:
    return {
        f"{heading} F1": f"{metric}_f1",
        f"{heading} P": f"{metric}_precision",
        f"{heading} R": f"{metric}_recall",
    }


TABLES = [
    Table(
        name="adversarial-table2",
        title="Adversarial loss by mixup strength, on MAESTRO v1",
        source="Kim and Bello (2019), Table 2",
        columns={"Frame F1": "frame_f1", "Note F1": "note_f1"},
        rows=[
            Row("Baseline", BASELINE, (89.9, 94.2)),
            *(
                Row(f"{LOSSES[criterion]}, mixup {mixup:g}", gan(criterion, mixup), published)
                for criterion, by_mixup in TABLE_2.items()
                for mixup, published in by_mixup.items()
            ),
        ],
        test_recordings=125,
        protocol="through_onsets",
        lengths="sounding",
    ),
    Table(
        name="adversarial-table3",
        title="Adversarial loss at mixup 0.3, all metrics, on MAESTRO v1",
        source="Kim and Bello (2019), Table 3",
        columns={
            **f1_first("Frame", "frame"),
            **{
                f"E {kind}": f"frame_error_{kind}"
                for kind in ("total", "substitution", "miss", "false_alarm")
            },
            **f1_first("Note", "note"),
            **f1_first("Offset", "note_offset"),
            **f1_first("Velocity", "note_offset_velocity"),
        },
        rows=[
            Row("Baseline", BASELINE, TABLE_3["baseline"]),
            *(Row(label, gan(loss), TABLE_3[loss], against="Baseline") for loss, label in LOSSES.items()),
        ],
        test_recordings=125,
        protocol="through_onsets",
        lengths="sounding",
        test="t",
        figures=[
            Figure("posteriors", "figure3", PAIR),
            Figure("gains", "figure4", PAIR),
            Figure("activations", "figure5", PAIR),
            Figure("learning", "figure6", PAIR),
        ],
        notes=["The paper finds p below 1e-14 for all four F1 scores."],
    ),
]
