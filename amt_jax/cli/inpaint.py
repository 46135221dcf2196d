import argparse
import functools

from amt_jax.cli import options, sampling
from amt_jax.errors import InputError, UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=options.local_path, help="an audio or video file")
    parser.add_argument("--mask", required=True, metavar="START:END", help="the seconds to invent")
    sampling.add_arguments(parser, "guidance")


def run(args: argparse.Namespace) -> int:
    from amt_jax.audio.decode import check_range, open_audio

    try:
        start, end = map(float, args.mask.split(":"))
    except ValueError:
        raise UsageError(f"--mask is {args.mask!r}; give START:END in seconds, such as 4:8.5") from None
    check_range(start, end)
    audio = functools.partial(open_audio, args.input)
    if (seconds := audio(1_000).seconds) is not None and start >= seconds:
        raise InputError(
            f"{args.input}: it ends at {seconds:.1f} s, before the mask; mask an earlier stretch"
        )
    return sampling.run(args, audio, start, end, args.input)
