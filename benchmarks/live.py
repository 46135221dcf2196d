"""python -m benchmarks.live FOLDER: `amt-jax listen`, fed a folder's recordings at the speed of the music.

Each recording has a MIDI file of the same stem. A note's delay runs from its true onset to its printed line.
"""

import json
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

import amt_jax
from amt_jax.audio.decode import AUDIO_SUFFIXES, open_audio
from amt_jax.evaluation.matching import pair_notes
from amt_jax.host.files import walk

_RATE, _BLOCK = 16_000, 128  # 8 ms, as from the microphone


def main(folder: str, flood_minutes: str = "60") -> None:
    paths = list(walk(Path(folder), AUDIO_SUFFIXES))
    sounds = [
        (np.concatenate(list(open_audio(x, _RATE))).clip(-1, 0.9999) * 2**15).astype("<i2") for x in paths
    ]
    scores, delays, shares = [], [], []
    for path, samples in zip(paths, sounds, strict=True):
        true, (heard, printed, share) = amt_jax.read_notes(path.with_suffix(".mid")), _played(samples)
        found, right = pair_notes(true, heard, offsets=False).T
        scores.append(amt_jax.score(true, heard))
        delays += list(printed[right] - true.onset[found])
        shares.append(share)
    for key in ("note_f1", "note_offset_f1", "note_offset_velocity_f1", "frame_f1"):
        print(f"| {key} | {np.mean([each[key] for each in scores]):.3f} |")
    median, slow = 1000 * np.percentile(delays, [50, 95])
    print(f"| Delay, median and 95th percentile | {median:.0f} and {slow:.0f} ms |")
    print(f"| Share of one core | {np.mean(shares):.2f} |", flush=True)
    early, late = _flooded(np.concatenate(sounds), round(float(flood_minutes)))
    print(f"| Memory after 2 and {flood_minutes} minutes at full speed | {early:.0f} and {late:.0f} MB |")


def _played(samples: np.ndarray) -> tuple[amt_jax.Notes, np.ndarray, float]:
    """The notes, the second at which each was printed, and the share of a core that listening took."""
    with tempfile.TemporaryDirectory() as folder, _listener("-o", saved := f"{folder}/heard.csv") as process:
        process.stdout.readline()
        start, before, lines = time.monotonic(), sum(process.cpu_times()[:2]), []
        reader = threading.Thread(target=lambda: lines.extend((time.monotonic(), x) for x in process.stdout))
        reader.start()
        for stop in range(_BLOCK, len(samples), _BLOCK):  # a block is there once its last sample has sounded
            time.sleep(max(start + stop / _RATE - time.monotonic(), 0))
            process.stdin.write(samples[stop - _BLOCK : stop].tobytes())
            process.stdin.flush()
        share = (sum(process.cpu_times()[:2]) - before) / (time.monotonic() - start)
        process.stdin.close()
        reader.join()
        process.wait()
        heard = amt_jax.read_notes(saved)
    events = [(json.loads(line), moment - start) for moment, line in lines]
    strikes = [(x["time"], x["pitch"], moment) for x, moment in events if x["type"] == "note_on"]
    when = [
        min((abs(t - onset), m) for t, p, m in strikes if p == pitch)[1]
        for onset, pitch in zip(heard.onset, heard.pitch, strict=True)
    ]
    return heard, np.array(when), share


def _flooded(samples: np.ndarray, minutes: int) -> tuple[float, float]:
    """Resident megabytes after the second minute and after the last."""
    with _listener() as process:
        threading.Thread(target=process.stdout.read, daemon=True).start()
        sizes = []
        for minute in range(minutes):
            process.stdin.write(
                samples.take(np.arange(60 * _RATE) + 60 * _RATE * minute, mode="wrap").tobytes()
            )
            sizes.append(process.memory_info().rss / 1e6)
        process.stdin.close()
        process.wait()
    return sizes[1], sizes[-1]


def _listener(*arguments: str) -> psutil.Popen:
    return psutil.Popen(["amt-jax", "listen", "-", *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


if __name__ == "__main__":
    main(*sys.argv[1:])
