"""A transcription that is saved beside a recording's labels never takes their place."""

import shutil

import pytest
from trees import NOTE, write_audio, write_pair

from amt_jax import InputError, Notes
from amt_jax.data.names import parse_name

HEARD = Notes([0.26], [0.75], [69], [80])


def labels(source, dataset="folder"):
    return [x.notes.relative_to(source).as_posix() for x in parse_name(dataset).make().recordings(source)]


@pytest.mark.parametrize(
    ("true", "heard"),
    [
        ("test/audio/a.csv", "test/audio/a.mid"),
        ("test/audio/a.tsv", "test/audio/a.csv"),
        ("test/audio/a.midi", "test/audio/a.mid"),
        ("test/labels/a.mid", "test/audio/a.mid"),
        ("test/labels/a.csv", "a.mid"),
    ],
)
@pytest.mark.parametrize(
    "notes", [HEARD, Notes([0.25], [0.8], [69], [80]), Notes([0.25], [0.75], [69], [70])]
)
def test_two_note_files_that_differ_are_refused(tmp_path, true, heard, notes):
    write_pair(tmp_path / "test/audio/a.wav", tmp_path / true)
    notes.save(tmp_path / heard)
    with pytest.raises(InputError, match="may each be the labels") as refusal:
        labels(tmp_path)
    assert str(tmp_path / true) in str(refusal.value) and str(tmp_path / heard) in str(refusal.value)


def test_labels_that_cannot_be_read_do_not_give_way(tmp_path):
    write_pair(tmp_path / "a.wav")
    (tmp_path / "a.txt").write_text("onset,offset,pitch\n250,750,69\n")
    with pytest.raises(InputError, match=r"may each be the labels.*milliseconds"):
        labels(tmp_path)


def test_of_the_same_notes_the_fullest_format_serves(tmp_path):
    write_audio(tmp_path / "a.wav")
    Notes([0.25], [0.75], [69], [80], release=[0.5], pedal=[[0, 0.75]]).save(
        tmp_path / "a.mid", lengths="key_release"
    )
    NOTE.save(tmp_path / "a.csv")
    (tmp_path / "a.txt").write_text("onset offset pitch\n0.25 0.5 69\n")
    assert labels(tmp_path) == ["a.mid"]


def test_namesakes_in_other_folders_keep_their_own_labels(tmp_path):
    for album in "xy":
        write_audio(tmp_path / f"{album}/audio/1.wav")
    NOTE.save(tmp_path / "x/labels/1.csv")
    HEARD.save(tmp_path / "y/labels/1.csv")
    assert labels(tmp_path) == ["x/labels/1.csv", "y/labels/1.csv"]


@pytest.mark.parametrize(
    ("dataset", "audio", "true", "heard"),
    [
        ("maps", "MAPS_MUS-a_ENSTDkCl.wav", "tsv/matched/MAPS_MUS-a_ENSTDkCl.tsv", ".mid"),
        ("musicnet", "train_data/1727.wav", "train_labels/1727.csv", ".csv"),
        ("maestro", "2004/a.wav", "2004/a.midi", ".mid"),
    ],
)
def test_published_datasets_refuse_them_too(tmp_path, dataset, audio, true, heard):
    (tmp_path / "maestro-v3.0.0.csv").write_text("midi_filename,split\n2004/a.midi,train\n")
    write_pair(tmp_path / audio, tmp_path / true)
    assert labels(tmp_path, dataset) == [true]
    HEARD.save((tmp_path / audio).with_suffix(heard))
    with pytest.raises(InputError, match="may each be the labels"):
        labels(tmp_path, dataset)


def test_the_two_formats_of_real_maps_labels_agree(shared, tmp_path):
    for path in shared.glob("data/maps-original-labels/**/MAPS_*.*"):
        shutil.copyfile(path, tmp_path / path.name)
        write_audio(tmp_path / f"{path.stem}.wav")
    for dataset in ("maps", "folder"):
        assert {name[-4:] for name in labels(tmp_path, dataset)} == {".mid"}


def test_our_transcription_of_a_real_recording_is_refused(cli, shared, tmp_path):
    (test := tmp_path / "self/test").mkdir(parents=True)
    for path in shared.glob("data/faults/defaults/self/test/*"):
        shutil.copyfile(path, test / path.name)
    assert cli("transcribe", test / "repeats.flac", "-o", test, "--model=light").status == 0
    outcome = cli("prepare", "folder", "--source", test.parent, "--data-dir", tmp_path)
    assert outcome.refused(1, "repeats.mid", "repeats.csv")
