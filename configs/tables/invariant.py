"""Thickstun et al. (2018). They print the error as a fraction, which is a percentage here."""

from amt_jax.experiments.table import Overrides, Row, Run, Table

Figures = tuple[float | None, float | None, float | None]

TWO: Overrides = {"model.layers": "two", "frontend.floor": 1e-11}
STFT: Overrides = {**TWO, "frontend.filters": "linear", "frontend.cosine_window": False}
THREE: Overrides = {"model.layers": "three", "frontend.floor": 1e-11}
LEARNED: Overrides = {"frontend.filters": "learned"}
SHIFTED: Overrides = {"augment.pitch_shift": 5, "augment.detune": 0.1}
WIDE = {"paper": 4_096, "small": 64, "smoke": 8}

# A model's overrides, or None if it is quoted, and then its figures in Table 1 and in Table 3.
MODELS: dict[str, tuple[Overrides | None, Figures, Figures | None]] = {
    "STFT, no compression": ({**STFT, "frontend.compress": False}, (40.4, 15.9, 86.0), (40.5, 17.4, 85.5)),
    "STFT": (STFT, (60.4, 36.2, 68.1), (62.9, 42.4, 63.4)),
    "Log frequencies": ({**TWO, "frontend.cosine_window": False}, (62.7, 39.8, 64.6), (64.3, 44.5, 61.9)),
    "Cosine windows": ({**TWO, "frontend.filters": "linear"}, (66.1, 38.7, 63.7), (66.1, 44.1, 61.8)),
    "Log and windows": (TWO, (66.7, 38.9, 63.3), (66.4, 44.4, 61.8)),
    "Three layers": (THREE, (73.8, 51.4, 54.1), (76.3, 55.4, 49.2)),
    "Learned filterbank": ({**TWO, **LEARNED}, (67.8, 48.9, 63.4), None),
    "Three layers, end to end": ({**THREE, **LEARNED}, (70.8, 48.8, 55.8), (72.9, 53.0, 50.3)),
    "Deep complex network": (None, (72.9, None, None), None),
    "Channel convolution": (LEARNED, (73.3, 50.4, 53.1), (74.6, 54.0, 48.3)),
    "Invariant": ({}, (76.5, 53.2, 49.6), (77.8, 57.7, 44.9)),
    "Invariant, pitch shift": (SHIFTED, (77.1, 54.5, 48.2), (79.5, 59.2, 43.2)),
    "Invariant, wide layer 3": (SHIFTED, (77.3, 55.3, 47.4), (79.9, 59.9, 42.3)),
    "Melodyne": (None, (58.8, 41.0, 76.0), (57.9, 39.5, 74.4)),
}


def table(number: int, recordings: int) -> Table:
    rows = []
    for label, (overrides, *figures) in MODELS.items():
        sized: dict[str, Overrides] = {
            size: {"model.layer3": n} for size, n in WIDE.items() if "wide" in label
        }
        sized["paper"] = {**sized.get("paper", {}), "data.train": f"musicnet/44k@test{recordings}"}
        if published := figures[number == 3]:
            run = None if overrides is None else Run("invariant", overrides, sized)
            rows.append(Row(label, run, published, against="Three layers" * (label == "Invariant")))
    return Table(
        name=f"invariant-table{number}",
        title=f"Translation-invariant networks and their relatives, on {recordings} recordings of MusicNet",
        source=f"Thickstun et al. (2018), Table {number}",
        columns={
            "Average precision": "average_precision",
            "Accuracy": "frame_accuracy",
            "Error": "frame_error_total",
        },
        rows=rows,
        test_recordings=recordings,
        protocol="windows",
        notes=["The paper's Table 2 used MIREX's private data, and cannot be rerun."],
    )


TABLES = [table(1, 3), table(3, 10)]
