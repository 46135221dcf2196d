import json
import types

import numpy as np
import pytest
import yaml
from trees import listing, write_audio, write_pair

from amt_jax import Notes
from amt_jax.data.datasets import open_dataset
from amt_jax.data.names import parse_name
from amt_jax.data.preparing import prepare
from amt_jax.data.sources.maestro import read_splits

# The first two are the pair that the report quotes.
ROWS = [(10.860365532879541, 0.2438, 50.06), (10.860546938775315, 0.0697, 50.09), (0.1, 0.1, 60), (1, 1, 62)]


def guitar_onsets(folder, take, **options):
    write_audio(folder / f"{take}_mic.wav")
    notes = [dict(zip(("time", "duration", "value"), row, strict=True)) for row in ROWS]
    strings = [{"namespace": "note_midi", "data": notes}]
    (folder / f"{take}.jams").write_text(json.dumps({"annotations": strings}))
    (recording,) = parse_name("guitarset").make(**options).recordings(folder)
    notes = recording.notes().notes("sounding")
    return np.round([notes.onset, notes.offset - notes.onset], 4).T.tolist()


@pytest.mark.parametrize(
    ("take", "mended"),
    [
        ("04_BN3-154-E_comp", [[0.591, 1], [10.4514, 0.2438], [10.4515, 0.0697]]),
        ("04_Jazz1-200-B_comp", [[0.691, 1], [10.5514, 0.2438], [10.5515, 0.0697]]),
        ("02_Funk2-119-G_comp", [[0.1, 0.1], [1, 1], [10.8604, 0.2438]]),
        ("03_BN3-154-E_comp", None),
    ],
)
def test_guitarsets_late_and_doubled_labels_are_mended(tmp_path, take, mended):
    published = [[0.1, 0.1], [1, 1], [10.8604, 0.2438], [10.8605, 0.0697]]
    assert guitar_onsets(tmp_path, take) == (mended or published)
    assert guitar_onsets(tmp_path, take, as_published=True) == published


def test_slakhs_faulty_stems_and_unrendered_bass_are_left_out(cli, tmp_path):
    common = {"program_num": 33, "is_drum": False, "audio_rendered": True}
    stems = {"S00": {**common, "inst_class": "Guitar"}, "S01": {**common, "inst_class": "Bass"}}
    for track in (tmp_path / "source/Track00001", tmp_path / "source/Track00262"):
        write_audio(track / "mix.flac")
        (track / "metadata.yaml").write_text(yaml.safe_dump({"stems": stems}))
        for stem in stems:
            Notes([0, 0.5], [0.4, 0.9], [79, 80], [64, 64]).save(track / f"MIDI/{stem}.mid")

    def pitches(*options):
        command = "prepare", "slakh", "--source", tmp_path / "source", "--data-dir", tmp_path, "--workers=1"
        assert cli(*command, *options).status == 0
        return {x.name: sorted(x.notes().pitch) for x in open_dataset("slakh", "all", tmp_path).recordings}

    assert pitches("--config.as_published") == {
        "Track00001": [67, 68, 79, 80],
        "Track00262": [67, 68, 79, 80],
    }
    assert pitches("--overwrite") == {"Track00001": [67, 79, 80]}
    alone = parse_name("slakh/stems").make().recordings(tmp_path / "source")
    assert [x.name for x in alone] == ["Track00001/S00", "Track00001/S01", "Track00262/S00"]


def test_maestro_v2_keeps_its_trios_and_solo_does_not(tmp_path):
    names = [f"MIDI-Unprocessed_Chamber5_MID--AUDIO_18_R3_2018_wav--{number}" for number in (1, 2)]
    for name in names:
        write_pair(tmp_path / f"source/{name}.wav")
    rows = [{"midi_filename": f"{name}.midi", "split": "test"} for name in names]
    (tmp_path / "source/maestro-v2.0.0.json").write_text(json.dumps(rows))
    prepare("maestro/v2", tmp_path / "source", tmp_path, workers=1)
    assert listing("maestro/v2", tmp_path) == ([], [], names)
    assert listing("maestro/v2@solo", tmp_path) == ([], [], names[:1])


def test_the_real_v2_without_its_trios_is_v3(shared):
    folder, solo = shared / "data/maestro", parse_name("maestro/v2@solo").subset
    v2 = read_splits(folder / "v2-sample/maestro-v2.0.0.csv")
    entries = [types.SimpleNamespace(name=name, split=split) for name, split in v2.items()]
    kept = {x.name: x.split for split in set(v2.values()) for x in solo(entries, split)}
    assert kept == read_splits(folder / "maestro-v3.0.0/maestro-v3.0.0.csv") and len(v2) == len(kept) + 6
