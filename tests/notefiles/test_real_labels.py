import collections
import json

import mido
import numpy as np
import pytest

from amt_jax.errors import InputError
from amt_jax.notefiles.reading import read_notes
from amt_jax.notefiles.spreadsheet import read_rows


def by_pitch(notes):
    return np.column_stack([notes.onset, notes.offset, notes.pitch])[np.lexsort((notes.onset, notes.pitch))]


def test_maps_midi_with_the_pedal_agrees_with_its_text_labels(shared):
    paths = list(shared.glob("data/maps-original-labels/**/*.mid"))
    assert paths
    for path in paths:
        expected = by_pitch(read_notes(path.with_suffix(".txt")))
        np.testing.assert_allclose(by_pitch(read_notes(path)), expected, 0, 2e-3)


def test_maps_midi_without_the_pedal_agrees_with_the_key_release_table(shared):
    (table,) = shared.glob("data/maps-original-labels/key-release/*.tsv")
    (path,) = shared.glob(f"data/maps-original-labels/**/{table.stem}.mid")
    assert read_notes(table).release is None
    np.testing.assert_allclose(
        by_pitch(read_notes(path, lengths="key_release")), by_pitch(read_notes(table)), 0, 2e-3
    )


@pytest.mark.parametrize(
    ("table", "lengths"),
    [
        ("faults/defaults/amb.tsv", "pedal"),
        ("maps-original-labels/key-release/MAPS_MUS-chpn-p19_ENSTDkCl.tsv", "key-release"),
    ],
)
def test_both_kinds_of_length_under_one_header_are_refused_until_stated(
    cli, shared, tmp_path, table, lengths
):
    midi = shared / "data/maps-original-labels/ENSTDkCl/MUS/MAPS_MUS-chpn-p19_ENSTDkCl.mid"
    command = ("score", shared / "data" / table, midi, "--json", tmp_path / "s.json")
    assert cli(*command).refused(1, "--table-lengths")
    assert cli(*command, "--table-lengths", lengths).status == 0
    assert json.loads((tmp_path / "s.json").read_text())["mean"]["note_offset_f1"] == 1


def test_musicnet_labels_end_with_their_recordings(shared):
    rows = read_rows(shared / "data/musicnet/musicnet_metadata.csv", ["id", "seconds"])
    seconds = {row["id"]: row.real("seconds") for row in rows}
    paths = list(shared.glob("data/musicnet/test_labels/*.csv"))
    assert (len(seconds), len(paths)) == (330, 10)
    for path in paths:
        notes = read_notes(path)
        assert len(notes) == len(path.read_text().splitlines()) - 1
        assert notes.end == pytest.approx(seconds[path.stem], abs=10)


def test_maestro_metadata(shared):
    rows = read_rows(shared / "data/maestro/maestro-v3.0.0/maestro-v3.0.0.csv", ["split"])
    assert collections.Counter(row["split"] for row in rows) == {"train": 962, "validation": 137, "test": 177}


def played_by_mido(path):
    now, strikes, releases = 0.0, [], []
    for message in mido.MidiFile(path):
        now += message.time
        if message.type in ("note_on", "note_off"):
            struck = message.type == "note_on" and message.velocity
            (strikes if struck else releases).append((message.note, now))
    return sorted(strikes), sorted(releases)


def test_unusual_midi_files(shared):
    folder = shared / "data/midi"
    refused_by_mido = {"test-non-midi-track.mid", "test-running-status-sysex.mid"}
    for name in refused_by_mido:
        notes = read_notes(folder / name)
        assert notes.pitch.tolist() == [60, 62, 64, 65, 67, 69, 71, 72]
        assert (notes.onset * 2).tolist() == (notes.offset * 2 - 1).tolist() == list(range(8))
    with pytest.raises(InputError, match="format 2"):
        read_notes(folder / "test-2-tracks-type-2.mid")
    for name in {path.name for path in folder.glob("*.mid")} - refused_by_mido - {"test-2-tracks-type-2.mid"}:
        notes = read_notes(folder / name, lengths="key_release")
        for times, expected in zip((notes.onset, notes.offset), played_by_mido(folder / name), strict=True):
            found = sorted(zip(notes.pitch, times, strict=True))
            np.testing.assert_allclose(found, expected, 0, 1e-6, err_msg=name)
