"""Cheuk et al. (2023)."""

from amt_jax.experiments.table import Figure, Overrides, Row, Run, Table

COLUMNS = {"Note F1": "note_f1"}

# By dilation pattern, at each of these guidance weights.
GUIDANCE_1 = (0.0, 0.1, 0.5, 1.0)
TABLE_1 = {
    (1,): (74.9, 75.9, 78.1, 77.7),
    (1, 2): (74.0, 75.3, 77.1, 76.9),
    (1, 2, 4): (73.3, 74.0, 76.2, 75.8),
    (1, 2, 4, 8): (72.2, 74.0, 75.9, 76.1),
}

# 10,000 epochs of 139 recordings, each with its last, partial batch.
ON_MAPS: Overrides = {"data.train": "maps", "steps": 90_000, "validation.recordings": 0}
# The inputs of the authors' released baseline.
TWIN: Overrides = {"model.twin": "released", "frontend.scaled": False}
TWIN_NOTE = (
    "The discriminative row takes the inputs of the authors' released baseline, which are not those that the "
    "paper describes. Their test step also sends it through the sampler; ours predicts once, as in training."
)
# A reduced size has no second dataset, so it masks the audio of its own.
PRE_TRAINING = Run(
    "diffroll", {"diffusion.dropout": 1.0, "eval_every": 10**9}, {"paper": {"data.train": "maestro/v2-midi"}}
)
# 16 crops with their audio, which is never masked, and 16 rolls that have none.
BOTH: Overrides = {
    **ON_MAPS,
    "data.train": "maps,maestro/v2-midi",
    "data.exact_shares": True,
    "batch_size": 32,
    "diffusion.dropout": 0.0,
}
TABLE_2 = {
    "DiffRoll, p = 0.1": (Run("diffroll", {}, {"paper": ON_MAPS}), (55.9, 57.7)),
    "Pre-trained, p = 0.1": (Run("diffroll", {}, {"paper": ON_MAPS}, PRE_TRAINING), (59.0, 62.6)),
    "Pre-trained, p = 0 + 1": (
        Run("diffroll", {"diffusion.dropout": 0.5}, {"paper": BOTH}, PRE_TRAINING),
        (60.5, 63.7),
    ),
}

DROPOUTS, GUIDANCES, KERNELS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5), (0.0, 0.5, 1.0, 1.5, 2.0), (3, 5, 7, 9)
Point = tuple[int, float, float, str]  # kernel, dropout, guidance, sampler
QUOTED: dict[Point, float] = {
    (3, 0.0, 0.0, "ddpm"): 67.1,
    (3, 0.1, 0.5, "ddpm"): 70.0,
    (9, 0.1, 0.5, "ddpm"): 78.1,
}
U_NET = 73.3  # of Cheuk et al. (2020)
BY_DROPOUT: dict[str, dict[float, Point]] = {"k = 3, w = 0": {p: (3, p, 0.0, "ddpm") for p in DROPOUTS}}
BY_GUIDANCE: dict[str, dict[float, Point]] = {
    f"k = {k}, p = {p:g}, {kind.upper()}": {w: (k, p, w, kind) for w in GUIDANCES}
    for k, p, kind in [(3, 0.0, "ddpm"), *((k, 0.1, "ddpm") for k in KERNELS), (9, 0.1, "ddim")]
}


def point_row(point: Point) -> Row:
    kernel, dropout, guidance, kind = point
    return Row(
        f"k = {kernel}, p = {dropout:g}, w = {guidance:g}, {kind.upper()}",
        Run("diffroll", {"model.kernel_size": kernel, "diffusion.dropout": dropout}),
        (QUOTED.get(point),),
        sampler={"guidance": guidance, "kind": kind},
    )


def chart(name: str, x_label: str, lines: dict[str, dict[float, Point]], quoted: dict[str, float]) -> Figure:
    curves = {
        line: {x: point_row(point).label for x, point in points.items()} for line, points in lines.items()
    }
    return Figure("curves", name, ["Discriminative"], x_label, curves, quoted)


SIGNED = Row(
    "Rolls of -1 and 1",
    Run("diffroll", {"model.kernel_size": 9, "model.signed": True}),
    against=point_row((9, 0.1, 0.5, "ddpm")).label,
)
SIGNED_NOTE = "The authors found no benefit in rolls of -1 and 1, and give no figure."
POINTS = {point for lines in (BY_DROPOUT, BY_GUIDANCE) for line in lines.values() for point in line.values()}
TABLES = [
    Table(
        name="diffroll-table1",
        title="DiffRoll by dilation and guidance, on MAESTRO v2",
        source="Cheuk et al. (2023), Table 1",
        columns=COLUMNS,
        rows=[
            Row(
                f"Dilations {', '.join(map(str, dilations))}; w = {w:g}",
                Run("diffroll", {"model.dilations": dilations}),
                (f1,),
                sampler={"guidance": w},
            )
            for dilations, published in TABLE_1.items()
            for w, f1 in zip(GUIDANCE_1, published, strict=True)
        ],
        test_recordings=178,
        protocol="frame_runs",
        checkpoint="last",
    ),
    Table(
        name="diffroll-table2",
        title="DiffRoll with unpaired pre-training, on MAPS",
        source="Cheuk et al. (2023), Table 2",
        columns=COLUMNS,
        rows=[
            Row(
                "Discriminative",
                Run("diffroll", {"diffusion.enabled": False}, {"paper": {**ON_MAPS, **TWIN}}),
                (50.6,),
            ),
            *(
                Row(f"{label}; w = {w:g}", run, (f1,), sampler={"guidance": w}, against="Discriminative")
                for label, (run, published) in TABLE_2.items()
                for w, f1 in zip((0.0, 0.5), published, strict=True)
            ),
            Row("ReconVAT", None, (64.0,)),
        ],
        test_recordings=60,
        protocol="frame_runs",
        checkpoint="last",
        notes=[TWIN_NOTE],
    ),
    Table(
        name="diffroll-ablations",
        title="DiffRoll by dropout, guidance, kernel, sampler and scale of the roll, on MAESTRO v2",
        source="the points that Cheuk et al. (2023) quote in section 4.1",
        columns=COLUMNS,
        rows=[
            Row(
                "Discriminative",
                Run("diffroll", {"diffusion.enabled": False, "model.kernel_size": 3}, {"paper": TWIN}),
                (59.1,),
            ),
            Row("U-net", None, (U_NET,)),
            *map(point_row, sorted(POINTS)),
            SIGNED,
        ],
        test_recordings=178,
        protocol="frame_runs",
        checkpoint="last",
        notes=[TWIN_NOTE, SIGNED_NOTE],
        figures=[
            chart("figure3", "Dropout p", BY_DROPOUT, {}),
            chart("figure4", "Guidance w", BY_GUIDANCE, {"U-net": U_NET}),
        ],
    ),
]
