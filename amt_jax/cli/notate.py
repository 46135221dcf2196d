import argparse
import dataclasses
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from amt_jax.cli import options, process
from amt_jax.cli.main import report
from amt_jax.errors import InputError

if TYPE_CHECKING:
    from amt_jax.notation.sheet import Sheet

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="note files, recordings, or folders of them"
    )
    options.add_outputs(parser, "musicxml,mxl,svg,pdf,mid", default="musicxml")
    parser.add_argument("--title", metavar="TEXT", help="default: the input's name")
    parser.add_argument("--composer", metavar="TEXT")
    parser.add_argument("--paper", default="a4", type=str.lower, metavar="a4|letter", help="default: a4")
    parts = parser.add_argument_group("what is written")
    parts.add_argument("--parts", metavar="NAME,...", help="only the parts of these names or families")
    parts.add_argument("--lead-sheet", action="store_true", help="the melody alone, with chord symbols")
    parts.add_argument("--tab", action="store_true", help="add tablature under guitars and basses")
    parts.add_argument("--transpose", type=int, metavar="SEMITONES", help="move all but the drums")
    parts.add_argument("--concert-pitch", action="store_true", help="write every instrument as it sounds")
    guessed = parser.add_argument_group("guessed unless given")
    guessed.add_argument("--time", metavar="3/4", help="the time signature")
    guessed.add_argument("--key", help="as played: such as Eb, or F#m for a minor key")
    guessed.add_argument("--bpm", type=float, metavar="N", help="the tempo, in the metre's beats")
    guessed.add_argument(
        "--pickup", type=float, metavar="BEATS", help="from the first note to the first barline"
    )
    guessed.add_argument("--staves", type=int, metavar="1|2")
    for name, other, meanings in (
        ("steady", "free", ("hold one tempo, which --bpm fixes", "let the beats follow the playing")),
        ("swing", "straight", ("write swung eighths plain", "write the rhythm as it was played")),
    ):
        either = guessed.add_mutually_exclusive_group()
        either.add_argument(f"--{name}", action="store_true", default=None, help=meanings[0])
        either.add_argument(f"--{other}", action="store_false", default=None, dest=name, help=meanings[1])
    options.add_transcription(parser)


def run(args: argparse.Namespace) -> int:
    process.trim_overhead()
    from amt_jax.audio.decode import check_range
    from amt_jax.cli.outputs import SHEETS, STANDARD_STREAM, plan_conversions, wanted_targets, written
    from amt_jax.host.files import OutputPolicy
    from amt_jax.notation.options import Options

    given = Options(**{field.name: getattr(args, field.name) for field in dataclasses.fields(Options)})
    check_range(args.start, args.end)
    conversions = plan_conversions(
        args.inputs, args.output, args.format.lower().replace(",", " ").split(), SHEETS
    )

    process.start_sharing(args.imports, args.device, [args.model])
    from amt_jax.notation.api import is_note_file, refuse_hearing, sheet_of, with_curves

    sources, status = [conversion.source for conversion in conversions], 0
    hearing, excerpt = (
        options.model_options(args),
        {"start": args.start, "end": args.end, "track": args.track},
    )
    if all(map(is_note_file, sources)):
        refuse_hearing(hearing | excerpt | {"start": args.start or None})
    else:
        from amt_jax.inference.api import load

        transcriber = load(args.model, **hearing | with_curves(args.model))
    policy = OutputPolicy(sources, args.overwrite)
    for conversion in conversions:
        try:
            if targets := wanted_targets(conversion, policy, SHEETS):
                piped = conversion.source == STANDARD_STREAM
                source = sys.stdin.buffer.read() if piped else conversion.source
                sheet = sheet_of(source, given, lambda recording: transcriber(recording, **excerpt))
                tell(sheet, conversion.source)
                for name, target in targets.items():
                    with written(target, name) as path:
                        sheet.save(path)
        except (InputError, OSError) as error:
            report(error)
            status = 1
    return status


def tell(sheet: "Sheet", source: Path | str) -> None:
    """What was guessed, as the flags that would correct it."""
    time, bpm = (sheet.time, sheet.bpm) if sheet.opening[0] == sheet.time else sheet.opening
    flags = f"--time {time} --key {sheet.key} --bpm {bpm:.0f} --pickup {sheet.pickup:.3g}"
    later = "" if time == sheet.time else f"; later mostly in {sheet.time}"
    feel = ("--steady" if sheet.steady else "--free") + " --swing" * sheet.swing
    _log.info("%s: written with %s --staves %d %s%s", source, flags, sheet.staves, feel, later)
