"""Preparing a dataset that exists."""

import json
import shutil

import pytest
from trees import NOTE, listing, write_pair

from amt_jax.data.datasets import whole_fingerprint


@pytest.fixture
def prepare(cli, tmp_path, monkeypatch):
    """The command, after a first dataset has been prepared from the folder `first`."""

    def run(source, *options, name="folder"):
        return cli("prepare", name, "--source", source, "--data-dir=data", "--workers=1", *options)

    monkeypatch.chdir(tmp_path)
    write_pair(tmp_path / "first/train/a.wav")
    write_pair(tmp_path / "second/train/b.wav")
    assert run("first").status == 0
    return run


def test_another_source_or_other_options_replace_it_only_if_asked(prepare):
    assert prepare("second").refused(1, "is kept", "--overwrite", "folder/second")
    assert prepare("first", "--table-lengths=key-release").refused(1, "is kept")
    assert prepare("second", name="folder/second").status == 0
    assert listing("folder", "data")[0] == ["a"]
    assert prepare("second", "--overwrite").status == 0
    assert listing("folder", "data")[0] == ["b"]


def test_published_datasets_have_the_same_rule(prepare, tmp_path):
    for piece in "xy":
        write_pair(tmp_path / f"{piece}/MAPS_MUS-{piece}_AkPnBcht.wav")
    assert prepare("x", name="maps").status == 0
    assert prepare("y", name="maps").refused(1, "is kept", "--data-dir")


def test_it_follows_its_own_source_and_says_what_that_does_to_runs(prepare, tmp_path):
    fingerprint = whole_fingerprint("folder", "data")
    same = prepare(tmp_path / "first")
    assert (
        same.status == 0 and "resume" not in same.err and whole_fingerprint("folder", "data") == fingerprint
    )
    write_pair(tmp_path / "first/train/c.wav")
    NOTE.shifted(0.01).save("first/train/a.mid")
    changed = prepare("first")
    assert "added: 1, changed: 1, removed: 0" in changed.err and "cannot resume" in changed.err
    assert listing("folder", "data")[0] == ["a", "c"]


def test_other_recordings_at_the_same_path_are_another_source(prepare):
    shutil.rmtree("first")
    shutil.move("second", "first")
    assert prepare("first").refused(1, "is kept") and listing("folder", "data")[0] == ["a"]


def test_a_dataset_that_notes_no_source_gives_way_only_to_the_same_recordings(prepare, tmp_path):
    (path,) = tmp_path.glob("data/folder/default/*/metadata.json")
    index = json.loads(path.read_text())
    assert tmp_path.name not in path.read_text() and index.pop("origin")
    path.write_text(json.dumps(index))
    write_pair(tmp_path / "second/train/a.wav")
    assert prepare("second").refused(1, "is kept")
    assert prepare("first").status == 0
