"""Each way in to a transcription, as a whole process, beside Basic Pitch's command."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile

from amt_jax.audio.decode import AUDIO_SUFFIXES, open_audio
from amt_jax.host.files import walk
from benchmarks.sides import timed

Command = Sequence[str | Path]

HEADINGS = ("Input", "Way in", "Seconds", "Times as fast as Basic Pitch", "Peak MB")
_RATE, _SECONDS = 44_100, 200
_PEER, _FIRST = "Basic Pitch", "`transcribe`, the very first time"
_PROGRAM = "import sys, amt_jax; amt_jax.transcribe(sys.argv[1]).save(sys.argv[2])"


def rows(recordings: Path, basic_pitch: str, repeats: int) -> Iterator[Sequence[str]]:
    """`recordings` holds the folder's files. The MP3 is their beginning, joined."""
    files = list(walk(recordings, AUDIO_SUFFIXES))
    with tempfile.TemporaryDirectory() as temporary:
        mp3, out, data = (Path(temporary, name) for name in ("one.mp3", "out", "data"))
        blocks = [block for file in files for block in open_audio(file, _RATE, end=_SECONDS)]
        soundfile.write(mp3, np.concatenate(blocks)[: _SECONDS * _RATE, None].repeat(2, axis=1), _RATE)

        def run(name: str, command: Command) -> tuple[float, float]:
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()
            cache = tempfile.mkdtemp(dir=temporary) if name == _FIRST else temporary
            return _measure(command, {**os.environ, "XDG_CACHE_HOME": cache, "TFDS_DATA_DIR": str(data)})

        transcribe = ["amt-jax", "transcribe", mp3, "-o", out]
        single: dict[str, Command] = {
            _PEER: [basic_pitch, out, mp3],
            "`transcribe`": transcribe,
            _FIRST: transcribe,
            "`amt_jax.transcribe`": [sys.executable, "-c", _PROGRAM, mp3, out / "one.mid"],
            **{f"`--model {x}`": [*transcribe, "--model", x] for x in ("piano", "light", "general", "band")},
            "`notate`, to a PDF": ["amt-jax", "notate", mp3, "-o", out / "one.pdf"],
        }
        for name in single.keys() - {_FIRST}:
            run(name, single[name])  # Numba compiles once, as XLA does
        evaluate = ["amt-jax", "evaluate", "--model", "piano", "--dataset", "folder"]
        folder: dict[str, Command] = {
            _PEER: [basic_pitch, out, *files],
            "`transcribe`": ["amt-jax", "transcribe", *files, "-o", out],
            "`evaluate`": evaluate,
            "`evaluate --report`": [*evaluate, "--report", out],
        }

        for title, commands in ((f"An MP3 of {_SECONDS} s", single), (f"A folder of {len(files)}", folder)):
            turns: dict[str, list[tuple[float, float]]] = {name: [] for name in commands}
            for name in list(commands) * repeats:
                turns[name].append(run(name, commands[name]))
                if commands is folder and not data.exists():  # the peer's notes serve as labels
                    run("", ["amt-jax", "prepare", "folder", "--source", _labelled(files, out)])
            medians = {name: np.median(each, axis=0) for name, each in turns.items()}
            for name, (seconds, memory) in medians.items():
                yield title, name, f"{seconds:.1f}", f"{medians[_PEER][0] / seconds:.1f}", f"{memory:.0f}"


def _labelled(files: Sequence[Path], heard: Path) -> Path:
    """A folder whose test split has the files, each with what Basic Pitch `heard` in it."""
    (test := heard.with_name("labelled") / "test").mkdir(parents=True)
    for file in files:
        shutil.copy(file, test)
        shutil.copy(heard / f"{file.stem}_basic_pitch.mid", test / f"{file.stem}.mid")
    return test.parent


def _measure(command: Command, environment: dict[str, str]) -> tuple[float, float]:
    """Seconds, and peak megabytes by GNU time, since a child of this process would inherit its peak."""
    arguments = ["/usr/bin/time", "--format=%M", *command]
    done, seconds = timed(lambda: subprocess.run(arguments, env=environment, capture_output=True, check=True))
    return seconds, int(done.stderr.split()[-1]) / 1000
