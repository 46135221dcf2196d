"""Each action of the page, made during each other one.

The first one's answer is held at the browser until the second has had its own, so they arrive out of order.
"""

import base64
import dataclasses
import functools
import io
import types

import pytest
from web import band
from web.driving import part

import amt_jax
from amt_jax.audio.encode import write_wav
from amt_jax.codecs.events import Event
from amt_jax.evaluation.matching import match
from amt_jax.web import transcriptions

pytestmark = pytest.mark.usefixtures("one_device")

SECONDS = {"a.wav": 4, "b.wav": 2, "c.wav": 3}
BEFORE = {"name": "a.wav", "model": "piano", "tuning": None, "threshold": None, "reference": "a.mid"}
# What an action changes. A new recording has no reference, and has its model's thresholds.
NEW = {"threshold": None, "tuning": None, "reference": None}
TAKEN = NEW | {"name": "take", "model": "auto"}

# The action, its argument, the answer that is held, and the phase that the page is then in.
FIRST = {
    "transcribing": ("open", "b.wav", r"POST .*/transcriptions", "working"),
    "copying": ("open", "b.wav", "playable", "working"),
    "changing-model": ("model", "general", r"POST .*/transcriptions", "working"),
    "retuning": ("tuning", 415, r"GET api/transcriptions", "working"),
    "sliding": ("threshold", 0.95, r"GET api/transcriptions", "done"),
    "comparing": ("reference", "b.mid", "references", "done"),
    "saving": ("save", None, r"notes\.csv", "done"),
    "playing": ("play", None, None, "done"),
    "asking-permission": ("microphone", None, "permission", "done"),
    "listening": ("microphone", None, None, "live"),
    "keeping": ("threshold", 0.95, r"PUT api/works", "done"),
}
# The argument, and the control, if the action needs one.
SECOND = {
    "open": ("c.wav", None),
    "model": ("general", "#model"),
    "tuning": (430, "#tuning"),
    "threshold": (0.9, "#onset_threshold"),
    "reference": ("c.mid", None),
    "remove": (None, "#remove-reference"),
    "save": (None, "[data-format=csv]"),
    "play": (None, "#play"),
    "cancel": (None, "#cancel"),
    "microphone": (None, "#microphone"),
    "reload": (None, None),
}
UNUSABLE_IN_PHASE = {
    "done": {"cancel"},
    "working": {"tuning", "threshold", "save", "play"},
    "live": {"model", "tuning", "threshold", "remove", "save", "play", "cancel"},
}
ALSO_UNUSABLE = {"transcribing": {"remove"}, "copying": {"remove"}}
UNUSABLE = {name: UNUSABLE_IN_PHASE[x[-1]] | ALSO_UNUSABLE.get(name, set()) for name, x in FIRST.items()}


class OneNote:
    """A listener that costs nothing."""

    def __init__(self, rate):
        self.events = iter([[Event("note_on", 0.0, 60, 0.5)]])

    def push(self, samples):
        return next(self.events, [])


@pytest.fixture(scope="module")
def folder(music, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pairs")
    for number, (name, seconds) in enumerate(SECONDS.items()):
        write_wav(folder / name, music[1][: seconds * 16_000], 16_000)
        music[0][: 3 + number].save((folder / name).with_suffix(".mid"))
    return folder


@pytest.fixture
def page(page, folder, monkeypatch):
    """It shows `BEFORE`."""
    monkeypatch.setattr("amt_jax.web.hearing.listen", OneNote)
    load, heard = (
        transcriptions.load,
        lambda *_, **__: dataclasses.replace(band.heard("band.wav", "piano", None), picked="piano"),
    )
    monkeypatch.setattr(
        transcriptions,
        "load",
        lambda x, tuning: types.SimpleNamespace(analyse=heard) if x == "auto" else load(x, tuning),
    )
    page.drop(folder / "a.wav", folder / "a.mid")
    page.shows(hits=3, kept="Kept")
    page.evaluate("spy.catchFiles()")
    return page


def act(page, folder, action, argument):
    if action in ("open", "reference"):
        page.drop(folder / argument)
    elif argument:
        page.set(SECOND[action][1], argument)
    else:
        page.click(SECOND[action][1])


def changes(action, argument):
    return {
        "open": NEW | {"name": argument},
        "model": {"model": argument},
        "tuning": {"tuning": argument},
        "threshold": {"threshold": argument},
        "reference": {"reference": argument},
        "remove": {"reference": None},
        "microphone": TAKEN,
    }.get(action, {})


def outcome(first, second, during, asked):
    """The second action applies to what the first one makes, with these exceptions."""
    if second == "cancel":
        return BEFORE
    if first == "comparing" and second in ("open", "microphone"):  # it may have been meant for the next
        return during | asked | {"reference": "b.mid"}
    if first == "asking-permission":  # a run or a second press withdraws the request
        withdrawn = {"open": BEFORE | asked, "model": BEFORE | asked, "tuning": BEFORE | asked}
        return (withdrawn | {"microphone": BEFORE, "reference": TAKEN | asked}).get(second, TAKEN)
    return during if during == TAKEN and second == "open" else during | asked


@pytest.mark.parametrize(("first", "second"), [(x, y) for x in FIRST for y in SECOND if y not in UNUSABLE[x]])
def test_one_action_during_another(page, folder, analyses, first, second):
    action, argument, held, phase = FIRST[first]
    begin = functools.partial(act, page, folder, action, argument)
    page.hold(held, begin) if held else begin()
    during = after = BEFORE | changes(action, argument)
    working = {"name": during["name"], "stage": part(during["name"]), "model": during["model"]}
    page.shows(
        phase=phase, **working if phase == "working" else {"play": "Pause"} if action == "play" else {}
    )
    controls = {name: control for name, (_, control) in SECOND.items() if control}
    unusable = page.evaluate("(x) => Object.keys(x).filter((name) => !spy.isUsable(x[name]))", controls)
    assert set(unusable) == UNUSABLE[first]

    if second == "reload":
        asks = first in ("listening", "keeping")
        with page.expect_event("dialog" if asks else "load"):
            page.evaluate("() => { setTimeout(() => location.reload()) }")
        if not asks:
            return page.shows(**shown_for(BEFORE, folder, analyses), error=None)
    else:
        argument = "piano" if SECOND[second][0] == during["model"] else SECOND[second][0]
        act(page, folder, second, argument)
        after = outcome(first, second, during, changes(second, argument))
    error = part("c.wav: the microphone is on") if (phase, second) == ("live", "open") else None
    page.shows(error=error, **{"phase": "live"} if second == "microphone" != action else {})
    page.release()
    if after["name"] == "take" and (first, second) != ("listening", "microphone"):
        page.shows(phase="live")
        page.click("#microphone")

    page.shows(phase="done")
    page.shows(**shown_for(after, folder, analyses), error=None)
    page.click("[data-format=csv]")
    saves = [BEFORE if first == "asking-permission" else during] * (second == "save")
    saves += [BEFORE] * (first == "saving") + [after]
    page.until(f"spy.files.length === {len(saves)}")
    files = [
        (name.split()[0].removesuffix(".csv"), base64.b64decode(x)) for name, x in page.evaluate("spy.files")
    ]
    assert files == [file_for(state, analyses) for state in saves]
    assert page.questions == (["beforeunload"] if second == "reload" else [])
    assert page.evaluate("spy.microphone?.readyState") != "live"


def notes_for(state, analyses):
    if state["name"] == "take":
        return band.song(8)
    return analyses[state["name"], state["model"], state["tuning"]].notes(onset_threshold=state["threshold"])


def file_for(state, analyses):
    notes_for(state, analyses).save(text := io.StringIO(), format="csv")
    return state["name"].removesuffix(".wav"), text.getvalue().encode()


def shown_for(state, folder, analyses):
    notes = notes_for(state, analyses)
    shown = state | {"phase": "done", "by": state["model"], "notes": len(notes), "hits": None}
    if state["reference"]:
        shown["hits"] = len(match(amt_jax.read_notes(folder / state["reference"]), notes)[0])
    if state["name"] != "a.wav":
        shown["play"] = "Play"
    if state["name"] == "take":
        return shown | {"name": part("take "), "by": "piano", "threshold": 0.5, "tuning": ""}
    decoding = analyses[state["name"], state["model"], state["tuning"]].decoding
    shown |= {
        "tuning": str(state["tuning"] or ""),
        "threshold": state["threshold"] or decoding.onset_threshold,
    }
    return shown | dict.fromkeys(["seconds", "audio"], SECONDS[state["name"]])
