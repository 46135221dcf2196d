"""What `generate` and `inpaint` share."""

import argparse
import dataclasses
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from amt_jax.cli import options, process
from amt_jax.errors import UsageError
from amt_jax.host.files import OutputPolicy
from amt_jax.notefiles.formats import SAVED_SUFFIXES

_SNAPSHOTS = 24


def add_arguments(parser: argparse.ArgumentParser, *model_options: str) -> None:
    options.add_model(parser, "frame_threshold", "steps", *model_options, default=None)
    options.add_device(parser)
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other music")
    for flags, suffixes in (
        (("-o", "--output"), SAVED_SUFFIXES),
        (("--plot",), (".png", ".pdf", ".svg")),
        (("--animate",), (".gif",)),
    ):
        kind, text = options.file_ending(suffixes), f"a {' or '.join(suffixes)} file"
        parser.add_argument(*flags, type=kind, required="-o" in flags, metavar="FILE", help=text)
    options.add_overwrite(parser)


def run(
    args: argparse.Namespace, audio: Callable[[int], Iterable[Any]], start: float, end: float, *inputs: Path
) -> int:
    """`audio` gives blocks of samples at the rate that it is asked for."""
    process.start_sharing(args.imports, args.device, [args.model])
    from amt_jax.codecs.animation import save_animation
    from amt_jax.codecs.decoding import decode
    from amt_jax.inference.api import transcriber_of
    from amt_jax.inference.inpainting import inpaint
    from amt_jax.notes.plot import save_piano_roll
    from amt_jax.storage.stored import files_of, read_model

    OutputPolicy([*inputs, *files_of(args.model)], args.overwrite).require(
        args.output, args.plot, args.animate
    )
    model = read_model(args.model)
    if not model.config["diffusion"]["enabled"]:
        raise UsageError(f"{args.model} is no diffusion model; give one that the diffroll config trained")
    transcriber = transcriber_of(model, **options.model_options(args))
    assert transcriber.sampler
    sampler = dataclasses.replace(transcriber.sampler, seed=args.seed % 2**31)
    blocks = audio(model.pipeline.frontend.sample_rate)
    rolls = inpaint(
        model, transcriber.chunking, sampler, blocks, start, end, _SNAPSHOTS if args.animate else 1
    )
    notes = decode([{"frame": rolls[-1]}], model.pipeline.grid, transcriber.decoding)
    notes.save(args.output)
    if args.plot:
        save_piano_roll(notes, args.plot, Path(args.output).stem)
    if args.animate:
        save_animation(rolls, model.pipeline.grid, args.animate)
    print(*filter(None, (args.output, args.plot, args.animate)), sep="\n")
    return 0
