"""No work is lost: by another model, a reload, the microphone, a restart or another tab."""

import json
import shutil
import uuid
from urllib.parse import urlsplit

import numpy as np
import pytest
from web import band
from web.driving import Page, part, serving

import amt_jax

pytestmark = pytest.mark.usefixtures("one_device")

DRAWN_NOTES = "Number(/\\d+/.exec(document.getElementById('roll').ariaLabel)?.[0])"


def delete(user, seconds, pitch):
    user.point([user.place(seconds, pitch)])
    user.press("Delete")


def worked_on(user, recordings):
    """Gives a check that it is all there."""
    user.drop(recordings / "band.wav")
    user.shows(phase="done")
    delete(user, 1.7, 76)
    user.set("#parts select", 71)
    user.set("#onset_threshold", 0.6)
    user.show_sheet()
    user.set("#key", "G")
    user.set("#composer", "Me")
    user.shows(parts="Clarinet,Bass,Drums", engraved=True, kept="Kept")
    files = user.save("mid"), user.save("musicxml", "sheet")

    def check():
        user.shows(phase="done", name="band.wav", threshold=0.6, program="71")
        user.show_sheet()
        user.shows(corrections="G major")
        assert (user.save("mid"), user.save("musicxml", "sheet")) == files

    return check


def record(page, notes=2):
    page.click("#microphone")
    page.until(f"spy.shows({{phase: 'live', name: 'Listening\u2026'}}) && {DRAWN_NOTES} >= {notes}")


def test_work_is_there_after_a_reload_another_recording_and_a_restart(user, recordings, song, tmp_path):
    with serving(shelf := tmp_path / "shelf") as address:
        user.begin(address, shelf)
        check = worked_on(user, recordings)
        user.reload()
        check()
        user.drop(song)
        user.shows(name="song.wav", kept="Kept")
        user.click("#browse")
        user.until("spy.isUsable('#works')")
        user.click("#works > :nth-child(2) [name=open]")
        check()
    with serving(shelf) as address:
        user.goto(address)
        check()
        user.click("#usual")  # for which the model must hear the kept sound
        user.shows(notes=len(band.song(8)) - 1, phase="done", error=None, kept="Kept")


def test_another_tuning_or_model_keeps_the_instrument_the_bends_and_the_thresholds(user, song):
    user.set("#model", "general")
    user.drop(song)
    user.shows(phase="done")
    user.set("#parts select", 40)
    user.click("#bends")
    user.set("#onset_threshold", 0.7)
    for control, value in (("#tuning", "430"), ("#model", "piano"), ("#model", "general")):
        user.set(control, value)
        user.shows(phase="done", program="40", threshold=0.7, **{control[1:]: value})
    saved = amt_jax.read_notes(user.save("mid"))
    expected = amt_jax.transcribe(song, model="general", tuning=430, onset_threshold=0.7)
    assert saved.pitch.tolist() == expected.pitch.tolist() and {*saved.program} == {40} and len(saved.bends)


def test_a_reference_goes_on_to_its_recording_and_no_further(user, recordings, song, music, tmp_path):
    music[0].save(tmp_path / "truth.mid")
    user.drop(recordings / "band.wav")
    user.shows(phase="done")
    user.drop(tmp_path / "truth.mid")
    user.until("spy.seen().hits !== null")
    user.drop(song)
    user.until("spy.shows({name: 'song.wav', reference: 'truth.mid', kept: 'Kept'}) && spy.seen().hits > 25")
    user.reload()
    user.until("spy.seen().hits > 25")
    user.drop((tmp_path / "truth.mid").rename(tmp_path / "fitting.mid"))
    user.until("spy.shows({reference: 'fitting.mid'}) && spy.seen().hits > 25")
    user.drop(recordings / "band.wav")
    user.shows(name="band.wav", phase="done", reference=None)


def test_work_of_version_1_opens(page, recordings, shelf):
    note = {"onset": 1.0, "offset": 1.5, "pitch": 60, "velocity": 80, "part": 0}
    edits = {
        "removed": [{"onset": 1.0, "pitch": 60, "part": 0}],
        "added": [note | {"pitch": 62, "part": -1, "hasSetLength": True}],
        "parts": {"0": {"name": "Voice"}, "-1": {"name": "Horn", "program": 60, "drums": False}},
    }
    work = {"format_version": 1, "revision": "a", "name": "old.wav", "isTake": False, "isPrecious": True}
    heard = {"id": "gone", "model": "general", "options": {"model": "auto"}, "seconds": 18, "tuning": 440}
    heard |= {"thresholds": {"onset_threshold": 0.5}, "decoding": {"onset_threshold": 0.4}, "warnings": []}
    heard["notes"] = [note, note | {"onset": 2.0, "offset": 2.5, "curve": [[2.0, 0.5]]}]
    heard["parts"] = [
        {"key": 0, "name": "", "program": 48, "drums": False, "pedal": None, "model": "general"}
    ]
    documents = {"work": work | {"edits": edits, "choices": {"key": "G"}, "bends": True}, "heard": heard}
    (folder := shelf / str(uuid.uuid4())).mkdir()
    shutil.copy(recordings / "band.wav", folder / "sound")
    for name, document in (documents | {"reference": None}).items():
        (folder / f"{name}.json").write_text(json.dumps(document))
    page.reload()
    page.shows(name="old.wav", parts="Voice,Horn", threshold=0.4, audio=18)
    saved = amt_jax.read_notes(page.save("mid"))
    assert (saved.pitch.tolist(), saved.program.tolist(), len(saved.bends)) == ([62, 60], [60, 48], 1)


def test_changes_that_a_stopped_server_missed_are_not_left_unasked(page, recordings, song, tmp_path):
    with serving(shelf := tmp_path / "shelf") as address:
        page.begin(address, shelf)
        page.drop(recordings / "band.wav")
        page.shows(kept="Kept")
    delete(page, 1.7, 76)
    page.shows(unkept=part("does not answer"))
    for action in (
        lambda: page.click("#microphone"),
        lambda: page.drop(song),
        lambda: page.evaluate("() => { setTimeout(() => location.reload()) }"),
    ):
        with page.expect_event("dialog"):
            action()
    assert page.questions == ["confirm", "confirm", "beforeunload"]
    name, rescued = page.file("work.json")
    (tmp_path / name).write_bytes(rescued)
    with serving(shelf, urlsplit(address).port) as address:
        page.click("#keep")
        page.shows(unkept=part("open the new address"))
        page.agrees = True
        page.goto(address)
        page.shows(notes=len(band.song(8)))
        page.drop(tmp_path / name)
        page.shows(notes=len(band.song(8)) - 1, kept="Kept", name="band.wav")


def test_two_tabs_on_one_work_each_keep_theirs_until_it_is_removed(page, recordings, address, shelf):
    page.drop(recordings / "band.wav")
    page.shows(kept="Kept")
    (other := Page(page.context.new_page())).goto(address)
    other.shows(phase="done")
    delete(other, 1.7, 76)
    other.shows(kept="Kept")
    other.close()
    delete(page, 2.2, 79)
    page.shows(notice=part("kept as a copy"), kept="Kept")
    kept = [json.loads(path.read_text())["edits"]["removed"] for path in shelf.glob("*/work.json")]
    assert sorted(note["pitch"] for (note,) in kept) == [76, 79]
    page.click("#browse")
    page.until("spy.isUsable('#works')")
    page.agrees = True
    page.click("#works [name=remove]")
    page.shows(phase="empty")
    assert len([*shelf.iterdir()]) == 1 and page.questions == ["confirm"]


def test_a_take_keeps_its_sound_is_heard_by_auto_and_leaves_the_last_work_kept(page, recordings, music):
    check = worked_on(page, recordings)
    page.hold("permission", lambda: page.click("#microphone"))
    page.shows(phase="done", notice=part("Not listening yet"))
    page.release()
    page.until(f"spy.shows({{phase: 'live'}}) && {DRAWN_NOTES} >= 8 && {DRAWN_NOTES} < 80")
    with page.expect_event("dialog"):
        page.evaluate("() => { setTimeout(() => location.reload()) }")
    page.click("#microphone", times=2)
    page.shows(phase="done", name=part("take "), model="auto", by="piano", kept="Kept")
    page.press("Space")
    page.until("spy.heard() === '1100'")
    taken = amt_jax.read_notes(page.save("csv"))
    assert taken.pitch.tolist() == amt_jax.transcribe(page.save("wav")).pitch.tolist()
    assert len(set(taken.pitch) & set(music[0].pitch)) >= 4
    settings = page.evaluate("spy.settings")
    assert not any(settings[name] for name in ("echoCancellation", "noiseSuppression", "autoGainControl"))
    page.click("#browse")
    page.get_by_role("button", name="band.wav", exact=True).click()
    check()
    assert page.questions == ["beforeunload"]


def test_a_muted_microphone_is_pointed_out(page):
    page.evaluate("spy.isMuted = true")
    page.click("#microphone")
    page.shows(phase="live", notice=part("only silence"))
    page.evaluate("spy.microphone.enabled = true")
    page.shows(phase="live", notice=None)


def test_a_take_outlives_the_server(page, music, tmp_path):
    with serving(shelf := tmp_path / "shelf") as address:
        page.begin(address, shelf)
        record(page, notes=4)
    page.shows(phase="done", by="live", notice=part("can still be saved"), unkept=part("does not answer"))
    midi, table = (amt_jax.read_notes(page.save(format)) for format in ("mid", "csv"))
    assert len(midi) == page.evaluate("spy.seen().notes") >= 4
    for column in ("onset", "offset", "pitch", "velocity"):
        np.testing.assert_allclose(getattr(midi, column), getattr(table, column), atol=1e-6)
    assert set(amt_jax.transcribe(page.save("wav"), model="piano").pitch) & set(music[0].pitch)
