import argparse
from typing import Any

from amt_jax import registry
from amt_jax.cli import options

_REPEATED = {"action": "append", "metavar": "SPEC"}
_COUNT = {"type": int, "metavar": "N"}
_RENDERING: dict[str, tuple[str, dict[str, Any]]] = {
    "max_seconds": (
        "--max-seconds",
        {"type": float, "metavar": "N", "help": "render an excerpt of each file"},
    ),
    "takes": ("--takes", {**_COUNT, "help": "render each file this many times, each time differently"}),
    "soundfonts": (
        "--soundfont",
        {
            **_REPEATED,
            "help": "a piano: FILE.sf2[:PRESET], a folder of samples or `modelled`; several take turns",
        },
    ),
    "vary_touch": ("--vary-touch", {"action": "store_true", "help": "play soft notes softer, on noisy keys"}),
    "pedal": ("--pedal", {"action": "store_true", "help": "play keys and pedal, not sounding lengths"}),
    "instruments": (
        "--instrument",
        {
            **_REPEATED,
            "help": "for each file's parts: FILE.sf2[:PROGRAM], FOLDER:PROGRAM or `voice`; repeat it",
        },
    ),
    "compose": ("--compose", {**_COUNT, "help": "add this many generated pieces for those instruments"}),
    "rooms": ("--rooms", {"metavar": "DIR", "help": "a folder of impulse responses"}),
    "backgrounds": (
        "--background",
        {**_REPEATED, "help": "sounds that get no label: a folder of them, or FILE.sf2 for drums; repeat it"},
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", metavar="DATASET", help="maps, maestro, musicnet, synthetic or folder")
    parser.add_argument("--source", metavar="PATH", help="the dataset's folder or archive")
    parser.add_argument(
        "--data-dir", metavar="DIR", help="default: TFDS_DATA_DIR, then ~/tensorflow_datasets"
    )
    parser.add_argument("--download", action="store_true", help="fetch MAESTRO or MusicNet, and verify it")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="processes to use; default: one for each core"
    )
    options.add_table_lengths(parser)
    rendered = parser.add_argument_group("synthetic/rendered and synthetic/ensembles")
    for name, (flag, settings) in _RENDERING.items():
        rendered.add_argument(flag, dest=name, default=None, **settings)


def run(args: argparse.Namespace) -> int:
    registry.import_modules(args.imports)
    from amt_jax.data.preparing import prepare
    from amt_jax.data.sources.source import in_split
    from amt_jax.data.store import SPLITS

    rendering = {key: value for key in _RENDERING if (value := vars(args)[key]) is not None}
    index = prepare(
        args.dataset,
        args.source,
        args.data_dir,
        download=args.download,
        workers=args.workers,
        table_lengths=args.table_lengths,
        **rendering,
    )
    print(f"{'split':12}{'recordings':>10}{'labelled':>10}{'audio only':>12}{'notes only':>12}{'hours':>9}")
    for split in SPLITS:
        entries = in_split(index.entries, split)
        audio_only = sum(not entry.pedals for entry in entries)
        notes_only = sum(not entry.samples for entry in entries)
        labelled = len(entries) - audio_only - notes_only
        hours = sum(entry.seconds for entry in entries) / 3600
        print(f"{split:12}{len(entries):10}{labelled:10}{audio_only:12}{notes_only:12}{hours:9.2f}")
    return 0
