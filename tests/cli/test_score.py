import json
import os

import mido
import pytest

from amt_jax import Notes

FOUR = Notes([0, 1, 2, 3], [0.5, 1.5, 2.5, 3.5], [60, 62, 64, 65], [40, 60, 80, 100])


def write_pedalled(path):
    events = [
        mido.Message("control_change", control=64, value=127),
        mido.Message("note_on", note=60, velocity=40),
        mido.Message("note_off", note=60, time=480),
        mido.Message("control_change", control=64, value=0, time=1_440),
    ]
    path.parent.mkdir(exist_ok=True)
    mido.MidiFile(tracks=[mido.MidiTrack(events)]).save(path)


def test_folders_pair_by_stem_and_a_missing_or_empty_estimate_stays_in_the_mean(cli, tmp_path):
    true, heard = tmp_path / "true", tmp_path / "heard"
    for name in ("a.mid", "sub/b.tsv", "lonely.mid"):
        FOUR.save(true / name)
    FOUR[:2].save(heard / "a.csv")
    Notes.empty().save(heard / "b.mid")
    (true / "a.wav").write_text("passed over")
    (true / "README.txt").write_text("no notes")
    FOUR.save(heard / "extra.mid")

    status, out, err = cli("score", true, heard, "--json", tmp_path / "s.json", "--plot", tmp_path / "plots")
    report = json.loads((tmp_path / "s.json").read_text())
    assert (
        status == 0
        and all(name in err for name in ("lonely.mid", "extra.mid", "README.txt"))
        and "Protocol" in out
    )
    assert {name: x["note_f1"] for name, x in report["recordings"].items()} == pytest.approx(
        {"a": 2 / 3, "b": 0, "lonely": 0}
    )
    assert report["mean"]["note_recall"] == pytest.approx(1 / 6) and report["without_estimate"] == ["lonely"]
    assert sorted(os.listdir(tmp_path / "plots")) == [f"{name}.score.png" for name in ("a", "b", "lonely")]


@pytest.mark.parametrize("fault", ["missing", "empty", "broken"])
def test_a_failed_estimate_scores_0_in_every_mean(cli, tmp_path, fault):
    for name in ("true/a.mid", "true/b.mid", "heard/a.mid"):
        write_pedalled(tmp_path / name)
    if fault == "empty":
        Notes.empty().save(tmp_path / "heard/b.csv")
    elif fault == "broken":
        (tmp_path / "heard/b.mid").write_text("broken")
    outcome = cli("score", tmp_path / "true", tmp_path / "heard", "--json", tmp_path / "s.json")
    assert outcome.refused(1, "b.mid") if fault == "broken" else outcome.status == 0
    mean = json.loads((tmp_path / "s.json").read_text())["mean"]
    assert "pedal_f1" in mean and {mean[key] for key in mean if key.endswith("_f1")} == {0.5}


def test_the_shared_folders_with_a_missing_estimate_score_half(cli, shared, tmp_path):
    folder = shared / "data/faults/defaults"
    cli("score", folder / "ref", folder / "est", "--json", tmp_path / "s.json")
    report = json.loads((tmp_path / "s.json").read_text())
    assert sorted(x["note_f1"] for x in report["recordings"].values()) == [0, 1]
    assert report["mean"]["note_f1"] == 0.5


def test_a_broken_reference_is_named_and_the_report_says_that_it_is_left_out(cli, tmp_path):
    for name in ("true/a.mid", "heard/a.mid", "heard/b.mid"):
        FOUR.save(tmp_path / name)
    (tmp_path / "true/b.mid").write_text("broken")
    outcome = cli("score", tmp_path / "true", tmp_path / "heard")
    assert outcome.refused(1, "b.mid") and "could not be scored: 1 of 2" in outcome.out


def test_a_transcription_beside_the_labels_is_not_taken_for_them(cli, tmp_path):
    FOUR.save(tmp_path / "true/a.csv")
    for name in ("true/a.mid", "heard/a.mid"):
        FOUR[:2].save(tmp_path / name)
    assert cli("score", tmp_path / "true", tmp_path / "heard").refused(1, "a.mid", "a.csv", "move one away")
    FOUR.save(tmp_path / "true/a.mid")
    assert "66.7" in cli("score", tmp_path / "true", tmp_path / "heard").out


def test_estimates_within_the_references_folder_are_no_references(cli, tmp_path):
    FOUR.save(tmp_path / "a.mid")
    FOUR[:2].save(tmp_path / "out/a.mid")
    outcome = cli("score", tmp_path, tmp_path / "out")
    assert (outcome.status, outcome.err) == (0, "") and "66.7" in outcome.out


@pytest.mark.parametrize(("options", "f1"), [((), 0), (("--key-release",), 1)])
def test_the_pedal_extends_notes_unless_key_release_is_asked_for(cli, tmp_path, options, f1):
    write_pedalled(tmp_path / "true.mid")
    FOUR[0].save(tmp_path / "heard.csv")
    cli("score", tmp_path / "true.mid", tmp_path / "heard.csv", "--json", tmp_path / "s.json", *options)
    assert json.loads((tmp_path / "s.json").read_text())["mean"]["note_offset_f1"] == f1


def test_a_table_under_the_ambiguous_header_is_refused_or_stated(cli, tmp_path):
    played = Notes([0], [2], [60], [40], release=[0.5], pedal=[[0, 2]])
    played.save(midi := tmp_path / "played.mid", lengths="key_release")
    played.save(sounding := tmp_path / "sounding.mid")
    Notes([0], [2], [60], [40], release=[2], pedal=[]).save(
        unpedalled := tmp_path / "plain.mid", lengths="key_release"
    )
    (table := tmp_path / "a.tsv").write_text("# onset,offset,note,velocity\n0\t2\t60\t40\n")

    def scored(*arguments):
        assert cli("score", *arguments, "--json", tmp_path / "s.json").status == 0
        return json.loads((tmp_path / "s.json").read_text())["mean"]["note_offset_f1"]

    for pair in ((table, midi), (midi, table), (table, sounding), (table, table, "--key-release")):
        assert cli("score", *pair).refused(1, "a.tsv", "--table-lengths")
    assert scored(table, midi, "--table-lengths=pedal") == 1
    assert scored(midi, table, "--table-lengths=key-release") == 0
    assert scored(table, unpedalled) == scored(table, table) == 1
    assert "lengths as labelled" in cli("score", table, table).out


def test_the_pedal_is_scored_over_the_recordings_that_have_it(cli, tmp_path):
    for side in ("true", "heard"):
        Notes([0], [2], [60], [40], release=[1], pedal=[[0, 2]]).save(
            tmp_path / side / "a.mid", lengths="key_release"
        )
        FOUR.save(tmp_path / side / "b.csv")
    out = cli("score", tmp_path / "true", tmp_path / "heard", "--plot", tmp_path).out
    assert [line.split()[-3] for line in out.splitlines() if "(of 1)" in line] == ["100.0"] * 6  # parts too


def test_labels_without_velocities_do_not_flatter_the_velocity_scores(cli, tmp_path):
    FOUR.save(tmp_path / "true/four.csv")
    FOUR[:2].save(tmp_path / "heard/four.csv")
    FOUR[:1].save(tmp_path / "heard/flat.csv")
    (tmp_path / "true/flat.csv").write_text("onset,offset,pitch\n0,0.5,60\n")
    assert "(of 1)" in cli("score", tmp_path / "true", tmp_path / "heard", "--json", tmp_path / "s.json").out
    mean = json.loads((tmp_path / "s.json").read_text())["mean"]
    assert (mean["note_recall"], mean["note_offset_velocity_recall"]) == (0.75, 0.5)
    out = cli("score", tmp_path / "true/flat.csv", tmp_path / "heard/flat.csv").out
    assert "and velocity" not in out and "labels have none" in out


@pytest.mark.parametrize(
    ("protocol", "f1s"),
    [
        ("default", (2 / 3, 0)),
        ("label_roll", (2 / 3, 0)),
        ("through_onsets", (2 / 3, 2 / 3)),
        ("frame_runs", (1, 1)),
    ],
)
def test_a_papers_protocol_reads_both_files_by_its_rules(cli, tmp_path, protocol, f1s):
    Notes([30, 31], [31, 32], [12, 12], [40, 90]).save(again := tmp_path / "again.mid")
    Notes([30], [32], [12], [65]).save(held := tmp_path / "held.csv")
    Notes.empty().save(empty := tmp_path / "empty.mid")

    def scored(*files):
        assert cli("score", *files, "--protocol", protocol, "--json", tmp_path / "s.json").status == 0
        report = json.loads((tmp_path / "s.json").read_text())
        assert ("rounded" in report["protocol"]) == (protocol != "default") and "crop" not in report[
            "protocol"
        ]
        assert "average_precision" not in report["mean"]
        return report["mean"]["note_f1"], report["mean"]["note_offset_f1"]

    assert scored(again, held) == scored(held, again) == pytest.approx(f1s)
    assert scored(again, again) == (1, 1) and scored(again, empty) == scored(empty, empty) == (0, 0)


def test_protocols_that_note_files_cannot_meet_are_refused(cli, tmp_path):
    FOUR.save(path := tmp_path / "a.csv")
    assert cli("score", path, path, "--protocol=spread_windows").refused(2, "activations", "through_onsets")
    assert cli("score", path, path, "--protocol=frame_run").refused(2, "frame_runs")
    FOUR.shifted(20_000).save(path)
    assert cli("score", path, path, "--protocol=frame_runs").refused(1, "5.6 hours", "seconds")
