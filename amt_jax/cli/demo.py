import argparse
from pathlib import Path

from amt_jax.cli import options, process


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=options.local_path,
        default="amt-jax-demo",
        metavar="DIR",
        help="default: %(default)s",
    )
    options.add_device(parser)


def run(args: argparse.Namespace) -> int:
    process.start_sharing(args.imports, args.device)
    from amt_jax import score, transcribe
    from amt_jax.notes.plot import save_piano_roll
    from amt_jax.synthesis.demo_piece import TITLE, demo_piece
    from amt_jax.synthesis.playback import save_playback

    audio, midi, picture = (Path(args.output, f"demo.{suffix}") for suffix in ("wav", "mid", "png"))
    written = demo_piece()
    save_playback(written, audio)
    heard = transcribe(audio)
    heard.save(midi)
    save_piano_roll(heard, picture, TITLE)
    print(TITLE, audio, midi, picture, sep="\n")
    print("The model trained on this piano and this piece, so expect less of a real recording.")
    print(f"{len(heard)} notes heard, {len(written)} played: note F1 {score(written, heard)['note_f1']:.3f}")
    return 0
