import argparse
import ast
from typing import Any

from amt_jax import registry
from amt_jax.cli import options
from amt_jax.errors import UsageError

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
    "vary_drums": ("--vary-drums", {"action": "store_true", "help": "leave drums out, and exchange them"}),
    "vary_touch": ("--vary-touch", {"action": "store_true", "help": "play soft notes softer, on noisy keys"}),
    "pedal": ("--pedal", {"action": "store_true", "help": "play keys and pedal, not sounding lengths"}),
    "instruments": (
        "--instrument",
        {
            **_REPEATED,
            "help": "for each file's parts: FILE.sf2[:PROGRAM], FOLDER:PROGRAM or `voice`; repeat it",
        },
    ),
    "compose": ("--compose", {**_COUNT, "help": "add this many generated pieces, or piano studies"}),
    "rooms": ("--rooms", {"metavar": "DIR", "help": "a folder of impulse responses"}),
    "backgrounds": (
        "--background",
        {**_REPEATED, "help": "sounds that get no label: a folder of them, or FILE.sf2 for drums; repeat it"},
    ),
    "kits": (
        "--kit",
        {**_REPEATED, "help": "for stems, drum kits: FILE.sf2, or a folder of Hydrogen's; repeat it"},
    ),
    "test_soundfont": (
        "--test-soundfont",
        {"metavar": "FILE", "help": "for stems, the SoundFont that alone plays the test songs"},
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "dataset",
        metavar="DATASET",
        help="maps, maestro, musicnet, guitarset, slakh, synthetic, folder, or one of your own; "
        "--config.KEY=VALUE sets its options",
    )
    parser.add_argument(
        "--source", metavar="PATH", help="the dataset's folder or archive; for folder also a CSV list"
    )
    parser.add_argument(
        "--data-dir", metavar="DIR", help="default: TFDS_DATA_DIR, then ~/tensorflow_datasets"
    )
    parser.add_argument(
        "--download", action="store_true", help="fetch and verify MAESTRO, MusicNet or GuitarSet"
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="processes to use; default: one for each core"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a dataset of another source, or with other options"
    )
    parser.add_argument(
        "--trust-labels", action="store_true", help="store labels that do not fit their audio"
    )
    options.add_table_lengths(parser)
    parser.set_defaults(overrides={})
    rendered = parser.add_argument_group("synthetic/rendered, ensembles, stems and drums")
    for name, (flag, settings) in _RENDERING.items():
        rendered.add_argument(flag, dest=name, default=None, **settings)


def run(args: argparse.Namespace) -> int:
    registry.import_modules(args.imports)
    from amt_jax.data.names import parse_name
    from amt_jax.data.preparing import prepare
    from amt_jax.data.sources.dataset import in_split
    from amt_jax.data.store import SPLITS

    rendering = {key: value for key in _RENDERING if (value := vars(args)[key]) is not None}
    defaults = registry.settings(parse_name(args.dataset).definition)
    if rendering.keys() - defaults.keys():
        raise UsageError(f"{args.dataset} does not render MIDI files; for that, prepare synthetic/rendered")
    index = prepare(
        args.dataset,
        args.source,
        args.data_dir,
        download=args.download,
        workers=args.workers,
        table_lengths=args.table_lengths,
        options=rendering | _parsed(args.overrides, defaults),
        overwrite=args.overwrite,
        trust_labels=args.trust_labels,
    )
    print(f"{'split':12}{'recordings':>10}{'labelled':>10}{'audio only':>12}{'notes only':>12}{'hours':>9}")
    for split in SPLITS:
        entries = in_split(index.entries, split)
        audio_only = sum(not entry.lengths for entry in entries)
        notes_only = sum(not entry.samples for entry in entries)
        labelled = len(entries) - audio_only - notes_only
        hours = sum(entry.seconds for entry in entries) / 3600
        print(f"{split:12}{len(entries):10}{labelled:10}{audio_only:12}{notes_only:12}{hours:9.2f}")
    return 0


def _parsed(overrides: dict[str, str], defaults: dict[str, Any]) -> dict[str, Any]:
    """Each text as a value like its default."""
    values = {}
    for key, text in overrides.items():
        default, value = defaults.get(key), _literal(text)
        if isinstance(default, str):
            value = text
        elif isinstance(default, bool):
            value = {"true": True, "1": True, "false": False, "0": False}.get(text.lower())
        elif isinstance(default, tuple):
            value = tuple(value) if isinstance(value, list | tuple) else (value,)
        elif isinstance(default, int | float) and isinstance(value, int | float) and value % 1 == 0:
            value = type(default)(value)
        if default is not None and not isinstance(value, type(default)):
            raise UsageError(f"config.{key} cannot be {text!r}; give a value like {default!r}")
        values[key] = value
    return values


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return text
