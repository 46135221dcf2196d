import io
import sys
import types
import zipfile

import pytest

from amt_jax import Notes, notate

pytestmark = pytest.mark.usefixtures("one_device")


@pytest.fixture
def folder(minuet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    minuet.save("in/minuet.csv")
    minuet.save("in/deep/minuet.mid")
    return tmp_path


def test_it_says_what_it_guessed_as_flags_that_give_the_same_score(cli, folder):
    guessed = cli("notate", "in/minuet.csv")
    assert (guessed.status, guessed.out) == (0, "minuet.musicxml\n")
    flags = guessed.err.split("written with")[1].split()
    assert " ".join(flags) == "--time 3/4 --key G --bpm 108 --pickup 1 --staves 2 --steady"
    assert cli("notate", "in/minuet.csv", "-o", "again.mxl", *flags).status == 0
    assert zipfile.ZipFile("again.mxl").read("score.musicxml") == (folder / "minuet.musicxml").read_bytes()


def test_a_folder_is_mirrored_past_a_file_that_fails(cli, folder):
    Notes.empty().save("in/empty.mid")
    assert cli("notate", "in", "-o", "out", "--format", "musicxml,mid").refused(1, "empty.mid", "no notes")
    assert len(list(folder.glob("out/**/minuet.*"))) == 4
    assert "is kept" in cli("notate", "in/minuet.csv", "-o", "out").err
    assert cli("notate", "in/deep/minuet.mid", "-o", "in/deep/minuet.mid", "--overwrite").refused(
        1, "an input"
    )


def test_standard_streams(cli, folder, monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", types.SimpleNamespace(buffer=io.BytesIO((folder / "in/deep/minuet.mid").read_bytes()))
    )
    assert "<beats>3</beats>" in cli("notate", "-", "-o", "-").out


def test_a_recording_by_either_command(cli, song, folder):
    assert cli("notate", song, "-o", "a.musicxml").status == 0
    assert "--key C --bpm 83 --pickup 0" in cli("transcribe", song, "--format", "musicxml").err
    assert (folder / "a.musicxml").read_text() == (folder / "song.musicxml").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--time 3/5", "no time signature"),
        ("--key H", "no key"),
        ("--key G#", "give Ab"),
        ("--bpm nan", "beats a minute"),
        ("--time 3/4 --pickup 3", "less than a bar"),
        ("--staves 3", "1 or 2"),
        ("-o a.mscz", ".mscz files are not written"),
        ("--transpose 49", "-48 to 48"),
        ("--parts bass,", "name is empty"),
        ("--paper a3", "letter"),
        ("--lead-sheet --staves 2", "one staff"),
    ],
)
def test_wrong_options(cli, folder, options, words):
    assert cli("notate", "in/minuet.csv", *options.split()).refused(2, words)


def test_a_pickup_that_is_too_long_for_the_guessed_metre(cli, folder):
    assert cli("notate", "in/minuet.csv", "--pickup", "5").refused(1, "less than a bar of 3/4")


def test_the_flags_are_pythons_options(cli, folder):
    flags = "--transpose -2 --composer Anon --paper Letter --lead-sheet --tab --concert-pitch --parts keys"
    assert cli("notate", "in/minuet.csv", "--format", "musicxml,pdf", *flags.split()).status == 0
    options = {"lead_sheet": True, "tab": True, "concert_pitch": True, "parts": ["keys"]}
    sheet = notate("in/minuet.csv", transpose=-2, composer="Anon", paper="letter", **options)
    assert (folder / "minuet.musicxml").read_text() == sheet.musicxml
    assert (folder / "minuet.pdf").read_bytes().startswith(b"%PDF")
