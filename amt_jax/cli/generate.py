import argparse
import math

from amt_jax.cli import sampling
from amt_jax.errors import UsageError

_MAX_SECONDS = 3_600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=float, required=True, metavar="N", help="the music's length")
    sampling.add_arguments(parser)
    parser.set_defaults(guidance=-1.0)  # which leaves out the pass that listens


def run(args: argparse.Namespace) -> int:
    import numpy as np

    if not 0 < args.seconds <= _MAX_SECONDS:
        raise UsageError(f"--seconds is {args.seconds:g}; give a number above 0 and at most {_MAX_SECONDS}")
    return sampling.run(
        args, lambda rate: [np.zeros(math.ceil(args.seconds * rate), "f")], -math.inf, math.inf
    )
