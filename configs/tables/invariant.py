"""Thickstun et al. (2018). They print the error as a fraction, which is a percentage here."""

from amt_jax.experiments.table import Figure, Overrides, Row, Run, Table

Figures = tuple[float | None, float | None, float | None]

SHIFTED: Overrides = {"augment.pitch_shift": 5, "augment.detune": 0.1, "augment.interpolation": "linear"}
TWO: Overrides = {**SHIFTED, "model.layers": "two", "model.deviation": 0.0, "frontend.floor": 1e-11}
STFT: Overrides = {**TWO, "frontend.filters": "linear", "frontend.cosine_window": False}
THREE: Overrides = {**SHIFTED, "model.layers": "three", "frontend.floor": 1e-11}
LEARNED: Overrides = {**SHIFTED, "frontend.filters": "learned", "model.deviation": 1e-2}


def recipe(rate: float, thousands: tuple[int, ...], decay: float = 1 / 3, batch: int = 150) -> Overrides:
    """The first rate, and in thousands the steps at which it decays, and then the last step.

    The steps are read off the plots in the authors' notebooks.
    """
    *decays, last = (1_000 * step for step in thousands)
    schedule = {"optimizer.decay_rate": decay, "optimizer.decay_at": tuple(decays)} if decays else {}
    return {"optimizer.learning_rate": rate, **schedule, "steps": last, "batch_size": batch}


def run(model: Overrides, paper: Overrides) -> Run:
    return Run("invariant", model, {"paper": paper})


RUNS = {
    "STFT, no compression": run({**STFT, "frontend.compress": False}, recipe(2.5e-11, (41,))),
    "STFT": run(STFT, recipe(2.5e-10, (530, 1_270))),
    "Log frequencies": run({**TWO, "frontend.cosine_window": False}, recipe(2.5e-10, (510, 1_250))),
    "Cosine windows": run({**TWO, "frontend.filters": "linear"}, recipe(1e-9, (175, 205))),
    "Log and windows": run(TWO, recipe(1e-9, (360, 770))),
    "Three layers": run(THREE, recipe(1e-6, (230, 860, 950), batch=100)),
    # It has no notebook, so it takes the rate and steps of the next row.
    "Learned filterbank": run({**TWO, **LEARNED}, recipe(1e-3, (140, 1_100, 1_630, 1_930))),
    "Three layers, end to end": run(
        {**THREE, **LEARNED}, recipe(1e-3, (140, 1_100, 1_630, 1_930), batch=100)
    ),
    "Channel convolution": run(LEARNED, recipe(5e-4, (520, 790, 2_300, 3_900, 5_400), decay=0.5, batch=100)),
    "Invariant": run({}, {}),
    # The notebook has 256 filters in layer two, where the paper has 128.
    "Invariant, pitch shift": run(SHIFTED, {**recipe(1e-5, (100, 155, 415, 475)), "model.layer2": 256}),
    "Invariant, wide layer 3": Run(
        "invariant",
        SHIFTED,
        {
            "paper": {**recipe(1e-5, (50, 105, 122)), "model.layer3": 4_096},
            "small": {"model.layer3": 64},
            "smoke": {"model.layer3": 8},
        },
    ),
}
# In Table 1, and in Table 3. A model with no run is quoted.
PUBLISHED: dict[str, tuple[Figures, Figures | None]] = {
    "STFT, no compression": ((40.4, 15.9, 86.0), (40.5, 17.4, 85.5)),
    "STFT": ((60.4, 36.2, 68.1), (62.9, 42.4, 63.4)),
    "Log frequencies": ((62.7, 39.8, 64.6), (64.3, 44.5, 61.9)),
    "Cosine windows": ((66.1, 38.7, 63.7), (66.1, 44.1, 61.8)),
    "Log and windows": ((66.7, 38.9, 63.3), (66.4, 44.4, 61.8)),
    "Three layers": ((73.8, 51.4, 54.1), (76.3, 55.4, 49.2)),
    "Learned filterbank": ((67.8, 48.9, 63.4), None),
    "Three layers, end to end": ((70.8, 48.8, 55.8), (72.9, 53.0, 50.3)),
    "Deep complex network": ((72.9, None, None), None),
    "Channel convolution": ((73.3, 50.4, 53.1), (74.6, 54.0, 48.3)),
    "Invariant": ((76.5, 53.2, 49.6), (77.8, 57.7, 44.9)),
    "Invariant, pitch shift": ((77.1, 54.5, 48.2), (79.5, 59.2, 43.2)),
    "Invariant, wide layer 3": ((77.3, 55.3, 47.4), (79.9, 59.9, 42.3)),
    "Melodyne": ((58.8, 41.0, 76.0), (57.9, 39.5, 74.4)),
}
AGAINST = {"Invariant": "Three layers", "Invariant, pitch shift": "Three layers"}
COLUMNS = {
    "Average precision": "average_precision",
    "Accuracy": "frame_accuracy",
    "Error": "frame_error_total",
}
FILTERS = Figure("features", "filters", ["Invariant", "Channel convolution", "Learned filterbank"])
# What the paper tried without gain, each as one change to the invariant baseline.
NEGATIVE = {
    "Twice the filters in layer 2": Run(
        "invariant",
        sized={"paper": {"model.layer2": 256}, "small": {"model.layer2": 16}, "smoke": {"model.layer2": 4}},
    ),
    "Linear frequencies": Run("invariant", {"frontend.filters": "linear"}),
    "White noise": Run("invariant", {"white_noise.enabled": True}),
}


def table(number: int, recordings: int) -> Table:
    """Both tables score the same trainings, which hold out all ten test recordings."""
    rows = [
        Row(label, RUNS.get(label), published, against=AGAINST.get(label, ""))
        for label, figures in PUBLISHED.items()
        if (published := figures[number == 3])
    ]
    return Table(
        name=f"invariant-table{number}",
        title=f"Translation-invariant networks and their relatives, on {recordings} recordings of MusicNet",
        source=f"Thickstun et al. (2018), Table {number}",
        columns=COLUMNS,
        rows=rows,
        test_recordings=recordings,
        protocol="spread_windows",
        scored_on={"musicnet/44k": f"musicnet/44k@test{recordings}"},
        notes=["The paper's Table 2 used MIREX's private data, and cannot be rerun."],
        figures=[FILTERS] if number == 1 else [],
    )


TABLES = [
    table(1, 3),
    table(3, 10),
    Table(
        name="invariant-ablations",
        title="What did not help the translation-invariant network, on 10 recordings of MusicNet",
        source="Thickstun et al. (2018), Table 3",
        columns=COLUMNS,
        rows=[
            Row("Invariant", RUNS["Invariant"], PUBLISHED["Invariant"][1] or ()),
            *(Row(label, changed, against="Invariant") for label, changed in NEGATIVE.items()),
        ],
        test_recordings=10,
        protocol="spread_windows",
        scored_on={"musicnet/44k": "musicnet/44k@test10"},
        notes=[
            "The paper reports no gain from a wider layer 2 or from white noise, and less from linear "
            "frequencies than from logarithmic ones. It gives no figures or settings for these, so the "
            "width and the level of the noise are our choices."
        ],
    ),
]
