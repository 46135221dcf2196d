"""This project's own tables: every system on MAPS, under the default protocol."""

from amt_jax.experiments.table import Overrides, Row, Run, Table

COLUMNS = {"Note F1": "note_f1", "Offset F1": "note_offset_f1", "Frame F1": "frame_f1"}
# Each system's config, and what takes its paper's central idea out of it.
SYSTEMS: dict[str, tuple[str, str, Overrides]] = {
    "Adversarial": ("onsets_frames_gan", "Onsets and Frames", {}),
    "Reconstruction": ("unet_reconstruction", "U-net", {"reconstruction.enabled": False}),
    "ReconVAT": ("reconvat", "ReconVAT without VAT", {"vat.enabled": False}),
    "DiffRoll": ("diffroll", "Discriminative twin", {"diffusion.enabled": False}),
    "Translation-invariant": (
        "invariant",
        "Three layers",
        {"model.layers": "three", "frontend.floor": 1e-11},
    ),
}


def on_maps(config: str, overrides: Overrides | None = None) -> Run:
    return Run(config, overrides or {}, {"paper": {"data.train": "maps", "data.unlabelled": ""}})


def claim(label: str) -> list[Row]:
    config, without, overrides = SYSTEMS[label]
    baseline = on_maps(config.removesuffix("_gan"), overrides)
    return [Row(without, baseline), Row(label, on_maps(config), against=without)]


TABLES = [
    Table(
        name="comparison",
        title="The five systems and piano, on MAPS under one protocol",
        source="",
        columns=COLUMNS,
        rows=[
            *(Row(label, on_maps(config)) for label, (config, *_) in SYSTEMS.items()),
            Row("Piano", on_maps("piano")),
        ],
        test_recordings=60,
        protocol="default",
        costs=True,
    ),
    Table(
        name="claims",
        title="Each paper's central idea, with and without, on MAPS under one protocol",
        source="",
        columns=COLUMNS,
        rows=[row for label in SYSTEMS for row in claim(label)],
        test_recordings=60,
        protocol="default",
        costs=True,
    ),
]
