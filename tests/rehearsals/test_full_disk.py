"""A disk that really fills: a small one in memory, which only the command sees."""

import pytest


@pytest.mark.parametrize(
    ("size", "command"),
    [
        ("16k", "transcribe song.wav --model light --format mid,npz -o disk"),
        ("16k", "prepare synthetic/smoke --data-dir disk"),
        ("100k", "train --config onsets_frames:smoke --workdir disk/run"),
    ],
)
def test_a_full_disk_is_told_in_a_few_lines(network, song, size, command):
    (song.parent / "disk").mkdir()
    script = f"mount -t tmpfs -o size={size} tmpfs disk && amt-jax {command}; s=$?; find disk >left; exit $s"
    _, err = network.run("unshare", "--mount", "sh", "-c", script, status=1, cwd=song.parent)
    *before, last = err.splitlines()
    assert "No space left" in err and last.startswith("error: ") and "free" in last and len(before) < 8
    assert ".partial" not in (song.parent / "left").read_text()
