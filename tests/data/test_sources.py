import json

import numpy as np
import pytest
from trees import NOTE, listing, write_audio, write_pair

from amt_jax import InputError, Notes
from amt_jax.data.datasets import open_dataset
from amt_jax.data.names import parse_name
from amt_jax.data.preparing import prepare
from amt_jax.data.sources.maestro import read_splits
from amt_jax.synthesis.instruments import default_soundfont

SPLITS = ("train", "validation", "test")


@pytest.fixture
def build(tmp_path):
    def run(name, **options):
        prepare(name, tmp_path / "source", tmp_path / "data", workers=1, options=options)
        return listing(name, tmp_path / "data")

    return run


@pytest.mark.parametrize("repackaged", [False, True])
def test_maps_keeps_test_pieces_out_of_training(tmp_path, build, repackaged):
    stems = [
        f"{piece}_{piano}"
        for piano, pieces in (("AkPnBcht", "abcde"), ("SptkBGAm", "fghx"))
        for piece in pieces
    ]
    for stem in (f"MAPS_MUS-{stem}" for stem in (*stems, "bor_ps6_StbgTGd2", "x_ENSTDkCl")):
        original = (f"deep/{stem[-8:]}/MUS/{stem}.{suffix}" for suffix in ("wav", "mid"))
        paths = (f"flac/{stem}.flac", f"tsv/matched/{stem}.tsv") if repackaged else original
        write_pair(*(tmp_path / "source" / path for path in paths))
    write_pair(tmp_path / "source/deep/AkPnBcht/ISOL/MAPS_ISOL_NO_F_S0_M21_AkPnBcht.wav")

    train, validation, test = ("".join(name[9] for name in split) for split in build("maps"))
    assert "".join(sorted(train + validation)) == "abcdefgh" and len(validation) == 2 and test == "x"
    assert [name[9] for name in listing("maps@small", tmp_path / "data")[0]] == list("abcde")
    assert listing("maps@one-shot", tmp_path / "data")[0] == ["MAPS_MUS-d_AkPnBcht"]
    if repackaged:
        with pytest.raises(InputError, match="only MIDI labels"):
            open_dataset("maps", "test", tmp_path / "data", lengths="key_release")
    else:
        assert open_dataset("maps", "test", tmp_path / "data", lengths="key_release").lengths == "key_release"


def test_the_real_maps_splits(shared):
    items = parse_name("maps").make().recordings(shared / "data" / "maps")
    assert [sum(item.split == split for item in items) for split in SPLITS] == [113, 8, 15]
    assert all(("ENSTDk" in item.name) == (item.split == "test") for item in items)
    assert not [item for item in items if "bor_ps6" in item.name and item.split != "test"]


def test_the_real_maestro_metadata(shared):
    for path in (shared / "data/maestro/maestro-v3.0.0").glob("maestro-v3.0.0.*"):
        assert [list(read_splits(path).values()).count(split) for split in SPLITS] == [962, 137, 177]
    (sample,) = parse_name("maestro/v2").make().recordings(shared / "data/maestro/v2-sample")
    content = sample.load(16_000)
    assert content.samples == 32_000 and len(content.notes["sounding"]) > 0


@pytest.mark.parametrize("variant", ["v1", "v2", "v3", "v2-midi", "v2-audio"])
def test_maestro_versions_and_parts(tmp_path, build, variant):
    version, rows = variant[:2], [{"midi_filename": f"2004/{split}.midi", "split": split} for split in SPLITS]
    for row in rows:
        write_pair(tmp_path / f"source/2004/{row['split']}.wav", tmp_path / "source" / row["midi_filename"])
    columns = {key: {str(i): row[key] for i, row in enumerate(rows)} for key in rows[0]}
    csv = "split,midi_filename\n" + "".join(f"{row['split']},{row['midi_filename']}\n" for row in rows)
    text = {"v1": csv, "v2": json.dumps(rows), "v3": json.dumps(columns)}[version]
    (tmp_path / f"source/maestro-{version}.0.0.{'csv' if version == 'v1' else 'json'}").write_text(text)

    assert build(f"maestro/{variant}") == tuple([split] for split in SPLITS)
    (recording,) = open_dataset(f"maestro/{variant}", "test", tmp_path / "data").recordings
    assert (recording.has_audio, recording.has_notes) == ("midi" not in variant, "audio" not in variant)


@pytest.mark.parametrize(("variant", "rate"), [("16k", 16_000), ("44k", 44_100)])
def test_musicnet_test_sets_and_families(tmp_path, build, variant, rate):
    ensembles = {
        2303: "Solo Piano",
        2106: "String Quartet",
        2186: "Solo Violin",
        2200: "Solo Cello",
        1893: "Trio",
    }
    for number in ensembles:
        part = "test" if number in (2303, 2106) else "train"
        write_audio(tmp_path / f"source/{part}_data/{number}.wav")
        (labels := tmp_path / f"source/{part}_labels").mkdir(exist_ok=True)
        (labels / f"{number}.csv").write_text(
            "start_time,end_time,instrument,note,start_beat\n11025,33075,1,69,0\n"
        )
    (tmp_path / "musicnet_metadata.csv").write_text(
        "id,ensemble\n" + "".join(f"{k},{v}\n" for k, v in ensembles.items())
    )

    name, data = f"musicnet/{variant}", tmp_path / "data"
    assert build(name) == (["2186", "2200"], ["1893"], ["2106", "2303"])
    assert listing(f"{name}@test3", data) == (["2106", "2186", "2200"], ["1893"], ["2303"])
    assert listing(f"{name}@strings", data) == (["2186"], ["1893"], ["2106"])
    assert listing(f"{name}@strings-unlabelled", data)[0] == ["2200"]
    recording = open_dataset(name, "test", data).recordings[0]
    assert len(recording.audio()) == rate and (recording.notes().onset, recording.notes().offset) == (
        0.25,
        0.75,
    )


def test_a_folder_keeps_unpaired_files_and_a_silent_ending_but_not_our_playback(tmp_path, cli):
    source = tmp_path / "source"
    write_pair(source / "train/audio/pair.flac", source / "train/labels/pair.csv")
    write_audio(source / "train/unlabelled.wav")
    NOTE.save(source / "train/roll.mid")
    write_audio(source / "train/pair.notes.wav")
    write_audio(source / "test/odd.wav", seconds=20)
    NOTE.save(source / "test/odd.tsv")

    status, out, err = cli("prepare", "folder", "--source", source, "--data-dir", tmp_path / "data")
    assert status == 0 and out.splitlines()[1].split()[:5] == ["train", "3", "1", "1", "1"]
    assert "odd" not in err and "no validation" in err
    assert listing("folder", tmp_path / "data") == (["pair", "roll", "unlabelled"], [], ["odd"])


def test_a_flat_folder_gets_a_stable_split(tmp_path, build):
    for number in range(30):
        write_pair(tmp_path / f"source/{number}.wav")
    _, validation, test = build("folder")
    write_pair(tmp_path / "source/new.wav")
    assert validation and test
    assert [set(split) - {"new"} for split in build("folder")[1:]] == [set(validation), set(test)]


@pytest.mark.parametrize(("vary_touch", "soundfonts"), [(False, []), (True, []), (False, ["modelled"])])
def test_rendered_audio_follows_its_labels(tmp_path, build, vary_touch, soundfonts):
    Notes([1, 2, 30], [1.5, 2.5, 31], [60, 72, 48], [60] * 3).save(tmp_path / "source/piece.mid")
    build("synthetic/rendered", max_seconds=5, vary_touch=vary_touch, soundfonts=soundfonts)
    (recording,) = open_dataset("synthetic/rendered", "train", tmp_path / "data").recordings
    notes, audio = recording.notes(), np.abs(recording.audio())
    assert recording.seconds <= 5 and (notes.velocity < 60).all() == vary_touch
    assert np.argmax(audio > 0.05 * audio.max()) / 16_000 == pytest.approx(notes.onset[0], abs=0.005)


def test_ensembles_are_rendered_from_musicnets_labels_and_composed(tmp_path, build):
    (tmp_path / "source").mkdir(exist_ok=True)
    header = "start_time,end_time,instrument,note,start_beat,end_beat,note_value"
    (tmp_path / "source/1727.csv").write_text(f"{header}\n44100,88200,41,69,0,1,Quarter\n")
    (tmp_path / "source/metadata.csv").write_text("id,composer\n")
    soundfont = str(default_soundfont())
    options = {"instruments": [soundfont, "voice"], "backgrounds": [soundfont], "max_seconds": 5}
    train, _, _ = build("synthetic/ensembles", takes=2, compose=1, **options)
    assert train == ["1727.csv", "1727.csv, take 2", "composed-0000"]
    first, second, _ = open_dataset("synthetic/ensembles", "train", tmp_path / "data").recordings
    onset = 1.515  # a bowed note is labelled 15 ms into its attack
    assert first.notes() == second.notes() == Notes([onset], [2.5], [69], [64]) and not first.has_velocities
    assert first.audio()[:8_000].any() and not np.array_equal(first.audio(), second.audio())
    assert first.notes().bends[:, 1] == pytest.approx(np.arange(onset, 2.5, 0.016))


def test_without_instruments_the_composed_pieces_are_piano_studies(tmp_path, build):
    (tmp_path / "source").mkdir(exist_ok=True)
    assert build("synthetic/rendered", compose=1, max_seconds=3, pedal=True)[0] == ["composed-0000"]
    (study,) = open_dataset("synthetic/rendered", "train", tmp_path / "data").recordings
    assert len(study.notes()) and study.notes().program is None and study.audio().any()
