import argparse
import contextlib
import json
import logging
import signal
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from amt_jax.cli import console, options, process
from amt_jax.host.files import OutputPolicy
from amt_jax.notefiles.formats import SAVED_SUFFIXES

if TYPE_CHECKING:
    from amt_jax.codecs.events import Event

_MODEL_RATE = 16_000
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", nargs="?", choices=["-"], help="raw mono 16-bit little-endian samples on standard input"
    )
    parser.add_argument("--rate", type=int, metavar="HZ", help=f"the samples' rate (default: {_MODEL_RATE})")
    kind = options.file_ending(SAVED_SUFFIXES)
    parser.add_argument("-o", "--output", type=kind, metavar="FILE", help="save the notes at the end")
    options.add_overwrite(parser)
    parser.add_argument("--json", action="store_true", help="print JSON lines on a terminal too")
    options.add_model(parser, "onset_threshold", "frame_threshold", "lowest", "highest", default="live")
    options.add_device(parser)


def run(args: argparse.Namespace) -> int:
    process.trim_overhead()
    from amt_jax.audio import capture

    OutputPolicy([args.model], args.overwrite).require(args.output)
    with contextlib.ExitStack() as stack:
        if args.source:
            stdin: Any = sys.stdin.buffer
            rate, blocks = _MODEL_RATE if args.rate is None else args.rate, capture.from_pipe(stdin)
        else:
            rate, blocks = stack.enter_context(capture.microphone(args.rate, _MODEL_RATE))
        process.start_sharing(args.imports, args.device, [args.model])
        from amt_jax import listen
        from amt_jax.codecs.events import to_notes

        listener = listen(rate, model=args.model, **options.model_options(args))
        readable = sys.stdout.isatty() and not args.json
        kept: list[Event] = []

        def tell(events: "list[Event]") -> None:
            kept.extend(events if args.output else ())
            for event in events:
                if not readable:
                    console.print_line(json.dumps(event.to_json()))
                elif event.type == "note_on":
                    print(_drawn(event), flush=True)

        print("Listening. Ctrl-C stops." if readable else json.dumps({"type": "ready"}), flush=True)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            for block in blocks:
                with _uninterrupted():
                    tell(listener.push(block))
        except (KeyboardInterrupt, BrokenPipeError):
            pass  # the usual ways to end
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            with contextlib.suppress(BrokenPipeError):
                tell(listener.finish())
            if args.output:
                to_notes(kept, listener.decoding).save(args.output)
                _log.info("saved %s", args.output)
    return 0


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Puts Ctrl-C off to the end of the block, so that no event is lost between the decoder and the file."""
    asked: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM
    previous = [signal.signal(number, lambda number, _: asked.append(number)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)
    if asked:
        raise KeyboardInterrupt


def _drawn(event: "Event") -> str:
    """The time, the note and its velocity, and a mark at its place on the keyboard."""
    from amt_jax.notes.pitches import pitch_name

    place = min(max((event.pitch - 21) // 2, 0), 43)
    keyboard = "." * place + "#" + "." * (43 - place)
    clock = f"{event.time // 60:3.0f}:{event.time % 60:05.2f}"
    return f"{clock}  {pitch_name(event.pitch):4}{event.velocity:4}  {keyboard}"
