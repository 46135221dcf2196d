"""Manifests, and datasets that a user registers."""

import json
import os
import re
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from trees import NOTE, listing, write_audio, write_pair

from amt_jax import InputError, Notes, registry
from amt_jax.data import store
from amt_jax.data.datasets import open_dataset
from amt_jax.data.preparing import prepare
from amt_jax.data.sources.manifest import read_manifest
from amt_jax.data.workers import run_in_order

TONES = """
import functools, os
import numpy as np
from amt_jax import Notes, research

def tone(level):
    return np.resize([level, -level], 4_000)

@research.register("dataset", "tones")
class Tones(research.Dataset):
    sample_rate = 8_000
    level: float = 0.25
    keys: tuple = (60,)
    lazy: bool = False

    def recordings(self, source):
        for key in self.keys:
            audio = (lambda: tone(self.level)) if self.lazy else functools.partial(tone, self.level)
            notes = Notes([0.1], [0.4], [key], [70], release=[0.2], pedal=[[0, 0.4]], program=7)
            yield research.Recording(f"key-{key}", "train", audio, notes)
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty folder to work in. What a test registers is forgotten after it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TFDS_DATA_DIR", "data")
    with mock.patch.dict(registry.components("dataset")), mock.patch.dict(registry._imported):
        yield tmp_path


@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset_takes_options_loads_in_workers_and_opens_without_its_class(cli, here, lazy):
    Path("tones.py").write_text(TONES)
    options = ("--config.level=0.5", "--config.keys=(60, 62)", f"--config.lazy={lazy}")
    outcome = cli("prepare", "tones/loud", "--import=tones.py", "--workers=2", *options)
    assert outcome.status == 0, outcome.err
    del registry.components("dataset")["tones"]
    split = open_dataset("tones/loud", "train", lengths="key_release")
    assert split.sample_rate == 8_000 and [x.name for x in split.recordings] == ["key-60", "key-62"]
    np.testing.assert_array_equal(split.recordings[1].audio(), np.resize([0.5, -0.5], 4_000))
    assert split.recordings[1].notes() == Notes([0.1], [0.2], [62], [70])
    sounding = open_dataset("tones/loud", "train").recordings[0].notes()
    assert (sounding.pedal.tolist(), sounding.program.tolist()) == ([[0, 0.4]], [7])
    with pytest.raises(InputError, match="--import"):
        open_dataset("tones", "train")


@pytest.mark.parametrize(
    ("change", "option", "words"),
    [
        (("", ""), "--config.levle=1", ["levle", "'level'"]),
        (("", ""), "--config.level=loud", ["config.level", "0.25"]),
        (("", ""), "--config.keys=(60, 60)", ["two recordings", "key-60"]),
        (("", ""), "--takes=2", ["synthetic/rendered"]),
        (('"train"', '"dev"'), "--workers=1", ["key-60", "'dev'"]),
        (("4_000", "1 // 0"), "--workers=1", ["tones.py, line 7", "ZeroDivisionError", "key-60"]),
        (("self.keys:", "self.kes:"), "--workers=1", ["tones.py, line 17", "AttributeError"]),
        (("yield research.Recording", "yield "), "--workers=1", ["tuple", "research.Recording"]),
        (("audio, notes)", "audio, [notes])"), "--workers=1", ["key-60", "give Notes"]),
        (("[0.1]", "[-0.1]"), "--workers=1", ["key-60", "begins at -0.1"]),
        (("float = 0.25", "float"), "--workers=1", ["no default for level"]),
    ],
)
def test_a_mistake_in_a_dataset_gets_one_line(cli, here, change, option, words):
    Path("tones.py").write_text(TONES.replace(*change))
    outcome = cli("prepare", "tones", "--import=tones.py", option)
    assert outcome.status and outcome.refused(outcome.status, *words), outcome.err


def test_the_manuals_dataset_is_prepared_from_an_archive(cli, here):
    page = (Path(__file__).parents[2] / "docs/data.md").read_text()
    Path("scales.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    for name in ("a-major", "a-minor"):
        write_audio(here / f"recordings/{name}.wav")
        Path(f"recordings/{name}.json").write_text(json.dumps([[0.25, 69]]))
    archive = shutil.make_archive("packed", "zip", "recordings")
    assert cli("prepare", "scales", "--import=scales.py").refused(2, "WAV and JSON")
    command = ("prepare", "scales", "--import=scales.py", "--source", archive, "--config.seconds=0.25")
    assert cli(*command, "--workers=1").status == 0
    assert listing("scales", None) == (["a-major"], [], ["a-minor"])
    assert open_dataset("scales", "test").recordings[0].notes() == Notes([0.25], [0.5], [69], [64])


def test_a_manifest_pairs_any_files_from_its_own_folder(cli, here):
    for name in ("a/take", "b/take", "b/solo, live"):
        write_audio(here / f"set/{name}.wav")
    NOTE.save("set/1.mid")
    NOTE.shifted(0.125).save("set/2.csv")
    Path("set/list.csv").write_text(
        "Split,Audio,Notes,Singer\nTrain,a/take.wav,1.mid,x\n"
        'val,b\\take.wav,2.csv\n,"b/solo, live.wav",\ntest,,1.mid\n'
    )
    outcome = cli("prepare", "folder", "--source=set/list.csv", "--workers=1")
    assert outcome.status == 0 and "no split go to train, such as solo, live" in outcome.err
    assert listing("folder", None) == (["a/take", "solo, live"], ["b/take"], ["1"])
    assert open_dataset("folder", "validation").recordings[0].notes() == NOTE.shifted(0.125)


def test_a_manifest_finds_a_name_whose_accents_are_composed_otherwise(tmp_path):
    write_audio(tmp_path / "caf\u00e9.wav")
    (tmp_path / "list.csv").write_bytes("audio,notes\ncafe\u0301.wav,".encode())
    assert [entry.audio.exists() for entry in read_manifest(tmp_path / "list.csv").values()] == [True]


@pytest.mark.parametrize("folder", [".", "lists"])
@pytest.mark.parametrize("start", ["{here}/", "~/", "{here}/lists/../", "lists/../../{here.name}/"])
def test_no_path_from_outside_a_manifests_folder_becomes_a_name(here, monkeypatch, folder, start):
    monkeypatch.setenv("HOME", str(here))
    Path("lists/lists").mkdir(parents=True)
    for name in ("client/take", "other/take", "other/solo"):
        write_audio(here / f"{name}.wav")
    start = "../" * (folder == "lists" and start.startswith("lists")) + start.format(here=here)
    rows = "".join(f"{start}{name}.wav,\n" for name in ("client/take", "other/solo", "other/take"))
    (manifest := here / folder / "list.csv").write_text("audio,notes\n" + rows)
    assert list(read_manifest(manifest)) == ["take-1", "solo", "take-2"]


@pytest.mark.parametrize("real", [False, True])
def test_two_rows_never_become_one_recording(cli, here, request, real):
    if real:
        manifest = request.getfixturevalue("shared") / "data/faults/defaults/clash/clash.csv"
    else:
        for name in ("a.flac", "a.wav"):
            write_pair(here / "takes" / name)
        (manifest := here / "clash.csv").write_text("audio,notes\ntakes/a.flac,\ntakes/a.wav,\n")
    assert cli("prepare", "folder/clash", "--source", manifest).refused(1, "row 3", "row 2", "takes/a")


def test_a_manifest_without_splits_gets_those_of_its_folder(here):
    for number in range(8):
        write_pair(here / f"{number}.wav")
    (here / "list.txt").write_text("audio\tnotes\n" + "".join(f"{n}.wav\t{n}.mid\n" for n in range(8)))
    folder = registry.find("dataset", "folder")()
    assert folder.recordings(here / "list.txt") == folder.recordings(here)
    assert {recording.split for recording in folder.recordings(here)} == {"train", "validation", "test"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("audio,midi\na.wav,a.mid", "no row names the columns audio, notes"),
        ("audio,notes", "lists no recordings"),
        ("audio,notes\nb.wav,a.mid", "row 2: b.wav is no file"),
        ("audio,notes\na.mid,a.wav", "row 2: a.wav is no note file"),
        ("audio,notes,split\na.wav,a.mid,eval", "row 2: the split is 'eval'"),
        ("audio,notes,set\na.wav,a.mid,test", "row 2: the column 'set' seems to hold the splits"),
        ("audio,notes\na.wav,a.mid\n,a.mid", "row 3: it and row 2 would both be named a"),
        ("audio,notes,split\n,,test", "row 2: it has neither"),
        ("audio,notes,split\na.wav,a.mid,train\n./a.wav,a.mid,test", "row 3: a.wav is in row 2 too"),
    ],
)
def test_a_bad_manifest_is_named_with_its_row(tmp_path, text, cause):
    write_pair(tmp_path / "a.wav")
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError, match=rf"list\.csv.*{cause}"):
        read_manifest(tmp_path / "list.csv")


@pytest.mark.parametrize("packed", [False, True])
def test_a_name_that_is_not_utf8_is_spelt_out(cli, here, packed):
    write_pair(here / "source/train/a.wav")
    for suffix in (".wav", ".mid"):
        try:
            os.rename(f"source/train/a{suffix}", b"source/train/caf\xe9" + suffix.encode())
        except OSError:
            pytest.skip("this file system takes only UTF-8")
    source = shutil.make_archive("packed", "tar", "source") if packed else "source"
    assert cli("prepare", "folder", "--source", source, "--workers=1").status == 0
    (recording,) = open_dataset("folder", "train").recordings
    assert recording.name == "caf\\xe9" and recording.has_audio and recording.has_notes


def test_control_characters_in_a_name_do_not_reach_the_terminal(cli, here):
    write_audio(here / "source/\x1b[2J.wav")
    NOTE.shifted(20).save("source/\x1b[2J.mid")
    _, out, err = cli("prepare", "folder", "--source=source", "--workers=1")
    assert "\\x1b[2J.mid: the audio lasts" in err and "\x1b" not in out + err


def test_a_file_that_an_edit_has_broken_is_named_and_then_forgotten(tmp_path, own_components):
    (path := tmp_path / "edited.py").write_text("")
    registry.import_module(str(path))
    path.write_text("def (")
    with pytest.raises(InputError, match=r"edited\.py, line 1"):
        list(run_in_order([int, int], workers=2))
    with pytest.raises(InputError, match=r"edited\.py, line 1"):
        registry.import_module(str(path))
    assert str(path) not in registry.imported()


@pytest.mark.parametrize("change", [{"program": 40}, {"bends": [[0, 0.5, 1]]}, {"pedal": [[2, 3]]}])
def test_the_fingerprint_covers_every_column(tmp_path, change):
    def fingerprint(**fields):
        notes = Notes([0.25], [0.75], [69], [80], **{"release": [0.75], "pedal": []} | fields)
        notes.save(tmp_path / "source/train/a.mid", lengths="key_release")
        prepare("folder", tmp_path / "source", tmp_path / "data", workers=1)
        return open_dataset("folder", "train", tmp_path / "data").fingerprint

    first = fingerprint()
    assert store.agree(first, fingerprint()) and not store.agree(first, fingerprint(**change))
