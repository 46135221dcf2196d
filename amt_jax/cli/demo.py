import argparse
from pathlib import Path

from amt_jax.cli import options, process
from amt_jax.host import temporary
from amt_jax.host.files import OutputPolicy, write_bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=options.local_path,
        default="amt-jax-demo",
        metavar="DIR",
        help="default: %(default)s",
    )
    options.add_overwrite(parser)
    options.add_device(parser)


def run(args: argparse.Namespace) -> int:
    audio, midi, picture = (Path(args.output, f"demo.{suffix}") for suffix in ("wav", "mid", "png"))
    wanted = list(filter(OutputPolicy(overwrite=args.overwrite).allows, (audio, midi, picture)))
    process.start_sharing(args.imports, args.device)
    from amt_jax import score, transcribe
    from amt_jax.notes.plot import save_piano_roll
    from amt_jax.synthesis.demo_piece import TITLE, demo_piece
    from amt_jax.synthesis.playback import save_playback

    written = demo_piece()
    with temporary.folder() as folder:
        save_playback(written, folder / audio.name)
        heard = transcribe(folder / audio.name)
        heard.save(folder / midi.name)
        save_piano_roll(heard, folder / picture.name, TITLE)
        for path in wanted:
            write_bytes(path, (folder / path.name).read_bytes())
    print(TITLE, *wanted, sep="\n")
    print("The model trained on this piano and this piece, so expect less of a real recording.")
    print(f"{len(heard)} notes heard, {len(written)} played: note F1 {score(written, heard)['note_f1']:.3f}")
    return 0
