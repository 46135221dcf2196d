import gc
import html
import json
import re
import urllib.parse
import weakref
from unittest import mock

import numpy as np
import pytest
from oracles import hearing, split_of

from amt_jax import InputError, Notes, research
from amt_jax.data.datasets import open_dataset
from amt_jax.evaluation.error_report.kinds import judge
from amt_jax.evaluation.error_report.tally import Tally
from amt_jax.evaluation.error_report.writer import ErrorReport
from amt_jax.evaluation.evaluate import evaluate
from amt_jax.evaluation.note_files import evaluate_files
from amt_jax.evaluation.protocols import PROTOCOLS
from amt_jax.evaluation.public_names import public_names

pytestmark = pytest.mark.usefixtures("one_device")

SCALE = Notes(np.arange(4) * 0.64, np.arange(4) * 0.64 + 0.32, [60, 62, 64, 65], [40, 60, 80, 100])


def notes(*rows):
    return Notes(*np.reshape([(*row, 64)[:4] for row in rows], (-1, 4)).T)


@pytest.mark.parametrize(
    ("true", "heard", "missed", "false"),
    [
        ([(1, 2, 60)], [(1.04, 3, 60)], [""], [""]),
        ([(1, 2, 60)], [(0.9, 2, 60)], ["early"], ["early"]),
        ([(1, 2, 60)], [(1.1, 2, 60)], ["late"], ["late"]),
        ([(1, 2, 60)], [(1.6, 2, 60)], ["other"], ["other"]),
        ([(1, 3, 60)], [(1, 2, 60), (2, 3, 60)], [""], ["", "split"]),
        ([(1, 2, 60), (2, 3, 60)], [(1, 3, 60)], ["", "merged"], [""]),
        ([(1, 1.2, 60), (1.3, 2, 60)], [(1, 1.2, 60)], ["", "repeated key"], [""]),
        ([(1, 1.2, 60)], [(1, 1.2, 60), (1.3, 2, 60)], [""], ["", "repeated key"]),
        ([(1, 2, 60)], [(1.02, 2, 48)], ["octave"], ["octave"]),
        ([(1, 2, 60)], [(1, 2, 60), (1, 2, 72)], [""], ["", "octave"]),
        ([(1, 2, 60)], [(0.98, 2, 61)], ["semitone"], ["semitone"]),
        ([(1, 2, 60)], [(1.1, 2, 61)], ["other"], ["other"]),
        ([(1, 2, 60)], [], ["other"], []),
        ([], [(1, 2, 60)], [], ["other"]),
    ],
)
def test_each_error_has_its_kind(true, heard, missed, false):
    verdicts = judge(notes(*true), notes(*heard))
    assert (verdicts.missed.tolist(), verdicts.false.tolist()) == (missed, false)


def test_errors_fall_in_their_bins():
    true = notes((1, 2, 60, 85), (1.01, 2, 64, 85), (1.02, 1.32, 91, 25), (5, 6, 60, 85))
    heard = notes((1.02, 1.5, 60), (1.03, 2, 64), (3, 3.07, 30, 111), (4.9, 6, 60))
    (tally := Tally()).add(judge(true, heard), has_velocities=True)
    counts = tally.to_json()

    def lows(trait, count):
        return np.repeat(counts[trait]["from"], counts[trait][count]).tolist()

    traits = ("pitch", "length", "loudness", "polyphony")
    assert [lows(trait, "missed") for trait in traits] == [[60, 90], [0.2, 1], [20, 80], [1, 3]]
    assert [lows(trait, "false") for trait in traits] == [[30, 60], [0.05, 1], [60, 110], [0, 0]]
    assert counts["notes"].items() >= {"found": 2, "too_short": 1, "too_long": 0}.items()
    assert np.repeat(np.arange(-200, 201), tally.onsets.counts).tolist() == [-100, 20, 20]
    tally.add(judge(true, heard), has_velocities=False)
    assert (tally.traits["loudness"]["true"].sum(), tally.traits["pitch"]["true"].sum()) == (4, 8)


def write(folder, transcriber, split, protocol="default", title="a model", overwrite=False):
    names = public_names([recording.name for recording in split.recordings])
    with ErrorReport(folder, PROTOCOLS[protocol], names, overwrite) as errors:
        report = evaluate(transcriber, split, protocol, watch=errors).renamed(names)
        errors.write(title, report)
    return report, (folder / "index.html").read_text("utf-8")


@pytest.mark.parametrize("protocol", ["default", "through_onsets"])
def test_the_page_is_whole_in_itself_and_lists_the_worst_first(tmp_path, protocol):
    names = ["a <b>&$title #1%", "sub/flügel.1", "z"]
    split = split_of(dict.fromkeys(names, SCALE))
    report, page = write(tmp_path, hearing([SCALE[:2], SCALE, Notes.empty()]), split, protocol, "<b>model")
    listed = [html.unescape(name) for name in re.findall(r'<summary class="row"><span>(.*?)</span>', page)]
    assert listed == [names[2], names[0], names[1]] and "<b>&" not in page and "<b>model" not in page
    links = [
        link for link in re.findall(r'(?:href|src)="([^"]*)"', page) if not link.startswith(("#", "data:"))
    ]
    assert len(links) == 3 and all((tmp_path / urllib.parse.unquote(link)).is_file() for link in links)

    counts = json.loads((tmp_path / "errors.json").read_text())
    assert counts["notes"].items() >= {"true": 12, "missed": 6, "heard": 6, "false": 0}.items()
    curve = counts["curves"]["note"]
    assert curve["f1"][curve["onset_threshold"].index(0.5)] == pytest.approx(report.mean["note_f1"])
    again = evaluate_files(tmp_path / "predictions", split, protocol)
    assert again.mean["note_offset_f1"] == report.mean["note_offset_f1"] == pytest.approx(5 / 9)


def test_silence_gives_a_page_and_no_name_leads_out_of_the_folder(tmp_path):
    split = split_of({"../../up": Notes.empty()})
    _, page = write(tmp_path / "a/report", hearing([Notes.empty()]), split)
    assert "Missed: none" in page and list(tmp_path.rglob("*.mid")) == [
        tmp_path / "a/report/predictions/up.mid"
    ]


def test_no_path_of_the_users_reaches_the_report(tmp_path):
    rootless = f"{str(tmp_path).lstrip('/')}/take"  # as older datasets hold a manifest's absolute path
    names = [rootless, "home/ann/gone/take", "/srv/ann/take", "C:\\ann\\Take", "take", "live/take"]
    with (
        mock.patch("amt_jax.evaluation.api.load_one", return_value=hearing([SCALE] * 6)),
        mock.patch("amt_jax.evaluation.api.open_dataset", return_value=split_of(dict.fromkeys(names, SCALE))),
    ):
        scores = research.evaluate(tmp_path / "ann/run@best", "folder", report=tmp_path / "r")
    assert sorted(map(str.lower, scores["recordings"])) == [
        "live/take",
        "take",
        *(f"take-{x}" for x in "2345"),
    ]
    files = [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.mid")]
    assert sorted(files) == sorted(f"r/predictions/{name}.mid" for name in scores["recordings"])
    page = (tmp_path / "r/index.html").read_text("utf-8")
    assert "run@best on folder" in page and not re.search(rf"\bann\b|{tmp_path.name}", page)


@pytest.mark.parametrize("name", ["index.html", "errors.json", "predictions/a.mid"])
def test_a_report_replaces_only_an_earlier_report(tmp_path, name):
    (mine := tmp_path / name).parent.mkdir(exist_ok=True)
    mine.write_text("precious")
    split = split_of({"a": SCALE})
    with pytest.raises(InputError, match=f"{name}: it exists"):
        write(tmp_path, hearing([]), split)
    assert mine.read_text() == "precious"
    write(tmp_path, hearing([SCALE]), split, overwrite=True)
    assert "another" in write(tmp_path, hearing([SCALE]), split, title="another")[1]


def test_nothing_of_a_recording_stays_in_memory(tmp_path):
    split, seen = open_dataset("synthetic/smoke", "test"), []
    with ErrorReport(tmp_path, PROTOCOLS["default"], {x.name: x.name for x in split.recordings}) as errors:

        def watch(recording, heard, scored):
            errors(recording, heard, scored)
            seen.extend(map(weakref.ref, (recording.notes(), heard.rolls["frame"], *scored.notes)))

        evaluate(hearing([SCALE] * 2), split, watch=watch)
        gc.collect()
        assert len(seen) == 8 and all(each() is None for each in seen)


def test_the_command_tunes_and_reports(cli, tmp_path):
    options = ("--dataset=synthetic/smoke", "--only=*000", "--tune", "--json", tmp_path / "s.json")
    outcome = cli("evaluate", *options, "--report", tmp_path / "report")
    saved = json.loads((tmp_path / "s.json").read_text())
    flag = f"--onset-threshold {saved['tuned']['onset_threshold']:g}"
    page = (tmp_path / "report/index.html").read_text("utf-8")
    assert outcome.status == 0 and flag in outcome.out and flag in page and "index.html" in outcome.err
    assert f"<b>{100 * saved['mean']['note_f1']:.1f}</b>" in page


def test_a_report_that_cannot_be_is_refused_before_the_work(cli, tmp_path):
    (file := tmp_path / "file").write_text("kept")
    assert cli("evaluate", "--dataset=synthetic/smoke", "--report", file).refused(1, "give a folder")
    outcome = cli("evaluate", "--dataset=synthetic/smoke", "--protocol=windows", "--report", tmp_path / "r")
    assert outcome.refused(2, "about notes") and file.read_text() == "kept"
