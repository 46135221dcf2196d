import argparse
import contextlib
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from amt_jax.cli import corpus, options, process
from amt_jax.cli.main import report
from amt_jax.errors import InputError, UsageError, naming
from amt_jax.host import progress
from amt_jax.storage.bundled import BAND, GENERAL

if TYPE_CHECKING:
    from amt_jax.inference.pending import PendingTranscription

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="*",
        metavar="INPUT",
        help="audio or video files, folders of them, or - for standard input",
    )
    options.add_outputs(parser, "mid,csv,tsv,png,npz,wav,html,musicxml", default="mid")
    parser.add_argument(
        "--tempo", type=float, default=120, metavar="BPM", help="moves no note (default: 120)"
    )
    parser.add_argument(
        "--pedal",
        dest="lengths",
        action="store_const",
        const="key_release",
        default="sounding",
        help="write key releases and the sustain pedal to MIDI; it sounds the same",
    )
    parser.add_argument(
        "--bends",
        action="store_true",
        default=None,
        help="write each note's pitch curve to MIDI, as pitch bends; general and band hear those",
    )
    parser.add_argument("--parts", metavar="NAME,...", help="keep only the parts of these names or families")
    options.add_transcription(parser)
    many = parser.add_argument_group("large corpora")
    many.add_argument(
        "--list", type=options.local_path, metavar="FILE", help="a file with an input on each line, or -"
    )
    many.add_argument(
        "--shard", type=corpus.parse_shard, metavar="I/N", help="take only the I-th of N parts of the inputs"
    )
    many.add_argument(
        "--failed", type=options.local_path, metavar="FILE", help="list the inputs that fail in this file"
    )


def run(args: argparse.Namespace) -> int:
    process.trim_overhead()
    from amt_jax.audio.decode import check_range
    from amt_jax.audio.inputs import as_file
    from amt_jax.cli.outputs import STANDARD_STREAM, Conversion, plan_conversions, wanted_targets
    from amt_jax.host.files import OutputPolicy
    from amt_jax.notefiles.midi_writing import check_tempo

    check_tempo(args.tempo)
    check_range(args.start, args.end)
    if not (args.inputs or args.list):
        raise UsageError("there is no INPUT; give files, folders or --list; see 'amt-jax transcribe --help'")
    formats = args.format.lower().replace(",", " ").split()
    listed = corpus.read_list(args.list) if args.list else []
    conversions = plan_conversions(args.inputs, args.output, formats, listed=listed)
    policy = OutputPolicy([args.list, *(conversion.source for conversion in conversions)], args.overwrite)
    failed_list = args.failed
    if args.shard:  # only now, so that no two shards give an output the same name
        conversions, failed_list = args.shard.share(conversions), failed_list and args.shard.own(failed_list)
    policy.require(failed_list, own=corpus.FAILED_HEADING)

    process.start_sharing(args.imports, args.device, [args.model], cluster=not args.shard)
    from amt_jax.host import processes
    from amt_jax.inference.api import load
    from amt_jax.inference.transcriber import Transcriber

    transcriber = load(args.model, parts=args.parts, **options.model_options(args))
    heads = transcriber.pipeline.heads if isinstance(transcriber, Transcriber) else {"pedal"}
    if args.lengths == "key_release" and "frame" in heads and "pedal" not in heads:
        raise UsageError(f"{args.model} does not hear the pedal; leave out --pedal, or use --model piano")
    transcriber.compile_together()
    failures: list[str] = []

    @contextlib.contextmanager
    def reported(conversion: Conversion) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            report(error)
            failures.append(str(conversion.source))

    work = []
    for conversion in processes.share(conversions):
        with reported(conversion):
            if targets := wanted_targets(conversion, policy):
                piped = conversion.source == STANDARD_STREAM
                work.append((conversion, as_file(sys.stdin.buffer if piped else conversion.source), targets))
    transcriptions = transcriber.each(
        [source for _, source, _ in work], start=args.start, end=args.end, track=args.track
    )
    with progress.task("transcribing", len(work), "file", shown=len(work) > 1) as advance:
        for pending, (conversion, source, targets) in zip(transcriptions, work, strict=True):
            with reported(conversion):
                _save(pending, source, targets, args)
            advance(1)
    failed = sorted(name for share in processes.gather(lambda: failures) for name in share)
    if failed_list and processes.is_first():
        corpus.write_failed(failed_list, failed)
    return int(bool(failed))


def _save(
    pending: "PendingTranscription", source: Any, targets: dict[str, Path], args: argparse.Namespace
) -> None:
    from amt_jax.cli.outputs import written

    activations = pending.activations() if "npz" in targets else None
    notes, lengths = pending.notes(), args.lengths
    if lengths == "key_release" and pending.empty.picked in (GENERAL, BAND):
        _log.info(
            "%s: it is no piano alone, so it gets no pedal, and its notes last as they sound", source.name
        )
        lengths = "sounding"
    for name, target in targets.items():
        with written(target, name) as path:
            if activations and name == "npz":
                activations.save(path)
            elif name == "wav":
                from amt_jax.synthesis.playback import save_playback

                save_playback(notes, path)
            elif name == "html":
                from amt_jax.audio import decode, encode
                from amt_jax.web.single_file import save_page

                sound = decode.open_audio(
                    source, encode.MP3_RATE, start=args.start, end=args.end, track=args.track
                )
                mp3, title = encode.to_mp3(sound), Path(source.name).name
                save_page(notes, mp3, title, path, args.tempo, lengths, args.start, pending.empty.tuning)
            elif name == "musicxml":
                from amt_jax.cli.notate import tell
                from amt_jax.notation.api import notate

                with naming(source.name):
                    sheet = notate(notes, title=Path(source.name).stem)
                tell(sheet, source.name)
                sheet.save(path)
            else:
                notes.save(path, tempo=args.tempo, lengths=lengths if name == "mid" else "sounding")
