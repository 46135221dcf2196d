import json
import shutil

import pytest
import yaml
from trees import NOTE, listing, write_audio

from amt_jax import InputError, Notes, Part, read_notes
from amt_jax.data.datasets import open_dataset
from amt_jax.data.names import parse_name
from amt_jax.data.preparing import prepare
from amt_jax.data.sources.guitarset import read_jams
from amt_jax.data.sources.slakh import read_track
from amt_jax.notes.notes import changed


@pytest.mark.parametrize("source", ["loose", "zips", "zips/audio_mono-mic.zip"])
def test_guitarset_is_split_by_player(tmp_path, source):
    strings = [
        [{"time": 0.25, "duration": 0.5, "value": pitch, "confidence": None}] for pitch in (68.8, 40.1)
    ]
    annotations = [{"namespace": "note_midi", "data": notes} for notes in strings]
    annotations.append(
        {"namespace": "pitch_contour", "data": {"time": [0.25], "value": [{"frequency": 440}]}}
    )
    (tmp_path / "loose/annotation").mkdir(parents=True)
    for take in (f"0{player}_Rock1-90-C#_solo" for player in range(6)):
        write_audio(tmp_path / f"loose/audio_mono-mic/{take}_mic.wav")
        write_audio(tmp_path / f"loose/audio_mono-pickup_mix/{take}_mix.wav", seconds=2)
        (tmp_path / f"loose/annotation/{take}.jams").write_text(json.dumps({"annotations": annotations}))
    for part in (tmp_path / "loose").iterdir():
        shutil.make_archive(tmp_path / "zips" / part.name, "zip", part)
    prepare("guitarset", tmp_path / source, tmp_path / "data", workers=1)

    for name, players in (("guitarset", ["0123", "4", "5"]), ("guitarset@player0", ["1234", "5", "0"])):
        assert ["".join(take[1] for take in split) for split in listing(name, tmp_path / "data")] == players
    (take,) = open_dataset("guitarset", "test", tmp_path / "data").recordings
    assert take.notes() == Notes([0.25] * 2, [0.75] * 2, [40, 69], [64] * 2)
    assert take.seconds == 1 and not take.has_velocities


def write_track(folder):
    def stem(kind, program, rendered=True):
        return {
            "inst_class": kind,
            "program_num": program,
            "is_drum": kind == "Drums",
            "audio_rendered": rendered,
        }

    stems = {"S00": stem("Piano", 1), "S01": stem("Bass", 33), "S02": stem("Drums", 128)}
    stems["S03"] = stem("Sound Effects", 103, rendered=False)
    write_audio(folder / "mix.flac")
    for name in ("S00", "S01", "S02"):
        write_audio(folder / f"stems/{name}.flac", seconds=2)
    (folder / "metadata.yaml").write_text(yaml.safe_dump({"stems": stems}))
    for name in ("all_src", *(f"MIDI/{name}" for name in stems)):
        changed(NOTE, bends=[[0, NOTE.onset[0], 1]] if name == "MIDI/S01" else None).save(
            folder / f"{name}.mid"
        )


@pytest.mark.parametrize("kind", [None, "gztar"])
def test_slakh_has_a_part_for_each_rendered_stem_at_its_sounding_pitch(tmp_path, kind):
    for number, split in enumerate(["train", "validation", "test", "omitted"]):
        write_track(tmp_path / f"source/slakh2100_flac_redux/{split}/Track0000{number}")
    source = (
        shutil.make_archive(tmp_path / "packed", kind, tmp_path / "source") if kind else tmp_path / "source"
    )
    prepare("slakh", source, tmp_path / "data", workers=1)
    assert listing("slakh", tmp_path / "data") == (["Track00000"], ["Track00001"], ["Track00002"])
    (track,) = open_dataset("slakh", "test", tmp_path / "data").recordings
    pitches = {Part("Piano", 1): [69], Part("Bass", 33): [57], Part("Drums", drums=True): [69]}
    assert {part: x.pitch.tolist() for part, x in track.notes().split().items()} == pitches
    assert track.notes().bends[:, ::2].tolist() == [[0, 1]] and track.seconds == 1

    prepare("slakh/stems", source, tmp_path / "data", workers=1)
    (song,) = open_dataset("slakh/stems", "test", tmp_path / "data").recordings
    assert (song.name, song.notes(), song.notes().parts) == (track.name, track.notes(), track.notes().parts)
    stems = song.stems
    assert [(x.name, x.seconds) for x in stems] == [(f"Track00002/S0{i}", 2) for i in range(3)]
    assert [x.notes().parts for x in stems] == [(part,) for part in pitches]


@pytest.mark.parametrize("text", ["", "{", '{"annotations": [], "stems": {"S00": {}}}'])
def test_damaged_metadata_is_named(tmp_path, text):
    for name, read in (
        ("a.jams", lambda: read_jams(tmp_path / "a.jams")),
        ("metadata.yaml", lambda: read_track(tmp_path)),
    ):
        (tmp_path / name).write_text(text)
        with pytest.raises(InputError, match=f"{name}: .*restore"):
            read()


def test_the_real_layouts(shared):
    for name in ("guitarset", "guitarset/pickup"):
        (take,) = parse_name(name).make().recordings(shared / "data/layouts/guitarset")
        assert (take.name, take.split, len(take.load(16_000).notes["sounding"])) == (
            "03_BN3-119-G_solo",
            "train",
            6,
        )
    (track,) = parse_name("slakh").make().recordings(shared / "data/layouts/slakh2100_flac_redux")
    notes, written = track.load(16_000).notes["sounding"], read_notes(track.audio.parent / "MIDI/S03.mid")
    assert notes.drums.sum() == len(read_notes(track.audio.parent / "MIDI/S01.mid")) > 0
    assert len(notes.pitched) == 2_020 and set(notes.pitched.program) == {1, 17, 22, 26, 30, 33, 52}
    assert (notes.pitch[notes.program == 33] == written.pitch - 12).all()
