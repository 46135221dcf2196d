"""Paths that cannot lie in a bucket are refused before any work. `rehearsals/` has those that can."""

import pytest

import amt_jax

LOCAL_ONLY = """
    demo -o gs://b/demo
    transcribe song.wav -o gs://b/out
    transcribe song.wav -o gs://b/song.mid
    transcribe gs://b/song.wav
    score gs://b/a.mid song.mid
    score song.mid gs://b/a.mid
    score song.mid song.mid --plot gs://b/a.png
    prepare folder --source gs://b/music
    prepare synthetic/rendered --source . --soundfont gs://b/a.sf2
    train --config gs://b/config.py --workdir run
    import-torch gs://b/a.pt --config diffroll -o a.safetensors
    generate --model piano --seconds 1 -o gs://b/a.mid
    generate --model piano --seconds 1 -o a.mid --animate gs://b/a.gif
    inpaint gs://b/song.wav --model piano --mask 1:2 -o a.mid
"""
ANY_BUCKET = """
    train --config diffroll:smoke --workdir s3://b/run
    train --config diffroll:smoke --workdir run --config.data.dir=s3://b/data
    train --config diffroll:smoke --workdir run --config.init_from=s3://b/model
    prepare synthetic --data-dir s3://b/data
    evaluate --dataset synthetic/smoke --json s3://b/a.json
    score song.mid song.mid --json s3://b/a.json
    export piano -o s3://b/a.safetensors
    import-torch a.pt --config diffroll -o s3://b/a.safetensors
    transcribe song.wav --model s3://b/model
    reproduce claims --workdir s3://b/tables
"""


@pytest.mark.parametrize(
    ("command", "words"),
    [(line, "only a local path") for line in LOCAL_ONLY.strip().splitlines()]
    + [(line, "give a gs:// path") for line in ANY_BUCKET.strip().splitlines()],
)
def test_a_path_that_cannot_work_is_refused_at_once(cli, song, monkeypatch, command, words):
    monkeypatch.chdir(song.parent)
    assert cli(*command.split()).refused(2, words, "://b/")
    assert list(song.parent.iterdir()) == [song]


@pytest.mark.parametrize("suffix", ["mid", "png"])
def test_the_api_writes_no_folder_named_after_the_scheme(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(amt_jax.InputError, match="gs://"):
        amt_jax.Notes.empty().save(f"s3://b/a.{suffix}")
    assert not list(tmp_path.iterdir())
