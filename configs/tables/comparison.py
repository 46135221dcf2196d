"""This project's own tables: every system on MAPS, under the default protocol."""

from amt_jax.experiments.table import Overrides, Row, Run, Table


def on_maps(config: str, overrides: Overrides | None = None, paper: Overrides | None = None) -> Run:
    return Run(
        config, overrides or {}, {"paper": {"data.train": "maps", "data.unlabelled": "", **(paper or {})}}
    )


SYSTEMS = {
    "Adversarial": on_maps("onsets_frames_gan", {"adversarial.mixing": "two_passes"}),
    "Reconstruction": on_maps("unet_reconstruction"),
    "ReconVAT": on_maps("reconvat"),
    "DiffRoll": on_maps("diffroll"),
    "Translation-invariant": on_maps("invariant"),
}
# Each system with its paper's central idea taken out. Neither of Thickstun's two is augmented here.
TWINS = {
    "Adversarial": Row("Onsets and Frames", on_maps("onsets_frames")),
    "Reconstruction": Row("U-net", on_maps("unet_reconstruction", {"reconstruction.enabled": False})),
    "ReconVAT": Row("ReconVAT without VAT", on_maps("reconvat", {"vat.enabled": False})),
    "DiffRoll": Row("Discriminative twin", on_maps("diffroll", {"diffusion.enabled": False})),
    "Translation-invariant": Row(
        "Three layers",
        on_maps(
            "invariant",
            {"model.layers": "three", "frontend.floor": 1e-11},
            paper={"optimizer.learning_rate": 1e-6, "batch_size": 100},
        ),
    ),
}
# The pass that a row's authors do not score.
OTHER_PASSES = {"Reconstruction": "first", "ReconVAT without VAT": "second", "ReconVAT": "second"}


def with_other_pass(row: Row) -> list[Row]:
    if not (other := OTHER_PASSES.get(row.label)):
        return [row]
    against = row.against + (f", {other} pass" if row.against in OTHER_PASSES else "")
    return [row, Row(f"{row.label}, {other} pass", row.run, second_pass=other == "second", against=against)]


def claim(label: str) -> list[Row]:
    twin = TWINS[label]
    return [*with_other_pass(twin), *with_other_pass(Row(label, SYSTEMS[label], against=twin.label))]


TABLES = [
    Table(
        name="comparison",
        title="The five systems and piano, on MAPS under one protocol",
        rows=[
            *(Row(label, run) for label, run in SYSTEMS.items()),
            Row("Piano", on_maps("piano")),
        ],
        test_recordings=60,
        protocol="default",
        costs=True,
    ),
    Table(
        name="claims",
        title="Each paper's central idea, with and without, on MAPS under one protocol",
        rows=[row for label in SYSTEMS for row in claim(label)],
        test_recordings=60,
        protocol="default",
        costs=True,
    ),
]
