"""Options that several commands share."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from amt_jax.errors import UsageError
from amt_jax.host import buckets
from amt_jax.notes.general_midi import FAMILIES


def _auto_or_number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


MODEL_OPTIONS: dict[str, tuple[Callable[[str], Any], str]] = {
    "onset_threshold": (float, "lower finds more notes; above 0 and at most 1"),
    "frame_threshold": (float, "lower holds notes longer; above 0 and at most 1"),
    "shortest_note": (float, "drop notes shorter than this many seconds"),
    "lowest": (str, "leave out pitches below this name or MIDI number, such as E2 or 40"),
    "highest": (str, "leave out pitches above this one"),
    "tuning": (_auto_or_number, "auto, or the hertz of the A above middle C"),
    "program": (str, "the General MIDI instrument: a name such as violin, or a number from 0"),
    "instruments": (str, f"which play, with commas; it implies band: {', '.join(FAMILIES)}, drums"),
    "batch_size": (int, "chunks that a device takes at once"),
    "steps": (int, "a diffusion model's sampling steps, 1 to 200"),
    "guidance": (float, "a diffusion model's guidance weight"),
}


def add_model(parser: argparse.ArgumentParser, *names: str, default: str | None = "piano") -> None:
    named = "piano, light (a quicker one), general (any other solo), band (parts and drums)"
    bundled = {"auto": f"auto (picks for each recording), {named}", "piano": named, "live": "live"}
    explained = ", ".join(filter(None, [bundled.get(default or ""), "a workdir or an exported file"]))
    if default:
        explained += f" (default: {default})"
    parser.add_argument("--model", default=default, required=not default, help=explained)
    for name in names:
        kind, text = MODEL_OPTIONS[name]
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, help=f"{text} (default: the model's)")
    if "shortest_note" in names:
        parser.add_argument("--monophonic", action="store_true", default=None, help="keep one note at a time")


def add_transcription(parser: argparse.ArgumentParser) -> None:
    """All that decides which notes are heard in a recording."""
    parser.add_argument("--start", type=float, default=0.0, help="begin this many seconds in")
    parser.add_argument("--end", type=float, help="stop this many seconds in")
    parser.add_argument("--track", type=int, metavar="N", help="which audio track of a file, counted from 1")
    add_model(parser, *MODEL_OPTIONS, default="auto")
    add_device(parser)


def add_outputs(parser: argparse.ArgumentParser, formats: str, default: str) -> None:
    parser.add_argument(
        "-o",
        "--output",
        default=".",
        metavar="PATH",
        help="a folder, one input's file, or - for standard output",
    )
    parser.add_argument("--format", default="", help=f"any of {formats} (default: {default})")
    add_overwrite(parser)


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        choices=["cpu", "gpu", "tpu"],
        help="default: JAX_PLATFORMS; or else the CPU for a bundled model, and any accelerator for another",
    )


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in (*MODEL_OPTIONS, "monophonic", "bends") if name in args}


def add_config(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    parser.add_argument(
        "--config",
        default=default,
        required=not default,
        metavar="NAME[:SIZE]",
        help="a shipped name or a file; SIZE is paper, small or smoke; --config.KEY=VALUE changes a key",
    )
    parser.set_defaults(overrides={})


def add_table_lengths(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--table-lengths",
        type=lambda text: text.replace("-", "_"),
        choices=["pedal", "key_release"],
        help="whether the notes in tables are extended by the sustain pedal, or end at key release",
    )


def add_only(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only", nargs="+", action="extend", default=[], metavar="PATTERN", help="globs of names to score"
    )


class AnyPath(argparse.Action):
    """Takes a local path, or one in a bucket that answers. Like the next two, it refuses before the work."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, path: Any, flag: Any = None) -> None:
        if buckets.is_remote(path):
            buckets.anywhere(path)
        setattr(namespace, self.dest, path)


def local_path(text: str) -> Path:
    """An argument type for what cannot lie in a bucket."""
    try:
        return buckets.local(text)
    except UsageError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def file_ending(suffixes: Sequence[str]) -> Callable[[str], Path]:
    """An argument type for a local file with one of these suffixes."""

    def parse(text: str) -> Path:
        if Path(text).suffix.lower() not in suffixes:
            raise argparse.ArgumentTypeError(f"{text} should end in {' or '.join(suffixes)}")
        return local_path(text)

    return parse
