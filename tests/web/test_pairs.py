"""Each action of the page, made during each other one.

The first one's answer is held at the browser until the second has had its own, so they arrive out of order.
"""

import functools
import io

import pytest
from web.driving import part

import amt_jax
from amt_jax.audio.encode import write_wav
from amt_jax.codecs.events import Decoding, Event
from amt_jax.evaluation.matching import match

pytestmark = pytest.mark.usefixtures("one_device")

SECONDS = {"a.wav": 4, "b.wav": 2, "c.wav": 3}
TAKE = amt_jax.Notes([0], [0.5], [60], [64])
BEFORE = {"name": "a.wav", "model": "piano", "tuning": None, "threshold": None, "reference": "a.mid"}
# What an action changes. A new recording has no reference, and a new run has its model's thresholds.
RUN = {"threshold": None}
NEW = RUN | {"tuning": None, "reference": None}
TAKEN = NEW | {"name": "microphone", "model": "live"}

# The action, its argument, the answer that is held, and the phase that the page is then in.
FIRST = {
    "transcribing": ("open", "b.wav", r"POST api/transcriptions", "working"),
    "copying": ("open", "b.wav", r"POST api/playable", "working"),
    "changing-model": ("model", "general", r"POST api/transcriptions", "working"),
    "retuning": ("tuning", 415, r"GET api/transcriptions", "working"),
    "sliding": ("threshold", 0.95, r"GET api/transcriptions", "done"),
    "comparing": ("reference", "b.mid", r"PUT ", "done"),
    "saving": ("save", None, r"notes\.csv", "done"),
    "playing": ("play", None, None, "done"),
    "asking-permission": ("microphone", None, "permission", "done"),
    "listening": ("microphone", None, None, "live"),
    "stopping": ("microphone", None, "stop", "live"),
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
ALSO_UNUSABLE = {"transcribing": {"remove"}, "copying": {"remove"}, "stopping": {"microphone"}}
UNUSABLE = {name: UNUSABLE_IN_PHASE[x[-1]] | ALSO_UNUSABLE.get(name, set()) for name, x in FIRST.items()}


class OneNote:
    """A listener that costs nothing."""

    decoding, seconds = Decoding(), 1.0

    def __init__(self, rate):
        self.events = iter([[Event("note_on", 0.0, 60, 0.5)]])

    def push(self, samples):
        return next(self.events, [])

    def finish(self):
        return [*self.push([]), Event("note_off", 0.5, 60)]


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
    monkeypatch.setattr("amt_jax.web.server.listen", OneNote)
    page.drop(folder / "a.wav", folder / "a.mid")
    page.shows(hits=3)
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
        "model": RUN | {"model": argument},
        "tuning": RUN | {"tuning": argument},
        "threshold": {"threshold": argument},
        "reference": {"reference": argument},
        "remove": {"reference": None},
        "microphone": TAKEN,
    }.get(action, {})


def outcome(first, second, during, asked):
    """The second action applies to what the first one makes, with these exceptions."""
    if second == "cancel":
        return BEFORE
    if first == "asking-permission":  # a run or a second press withdraws the request
        withdrawn = {"open": BEFORE | asked, "model": BEFORE | asked, "tuning": BEFORE | asked}
        return (withdrawn | {"microphone": BEFORE}).get(second, TAKEN)
    return during if during == TAKEN and second == "open" else during | asked


@pytest.mark.parametrize(("first", "second"), [(x, y) for x in FIRST for y in SECOND if y not in UNUSABLE[x]])
def test_one_action_during_another(page, folder, analyses, first, second):
    action, argument, held, phase = FIRST[first]
    begin = functools.partial(act, page, folder, action, argument)
    if first == "stopping":
        begin()
        page.shows(phase="live")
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
        with page.expect_event("dialog" if phase == "live" else "load"):
            page.evaluate("() => { setTimeout(() => location.reload()) }")
        if phase != "live":
            return page.shows(phase="empty", model="piano", reference=None, error=None)
    else:
        argument = "piano" if SECOND[second][0] == during["model"] else SECOND[second][0]
        act(page, folder, second, argument)
        after = outcome(first, second, during, changes(second, argument))
    error = part("c.wav: the microphone is on") if (phase, second) == ("live", "open") else None
    page.shows(error=error, **{"phase": "live"} if second == "microphone" != action else {})
    page.release()
    if (
        after["name"] == "microphone"
        and first != "stopping"
        and (first, second) != ("listening", "microphone")
    ):
        page.shows(phase="live")
        page.click("#microphone")

    page.shows(phase="done")
    page.shows(**shown_for(after, folder, analyses), error=error if first == "stopping" else None)
    page.click("[data-format=csv]")
    saves = [BEFORE if first == "asking-permission" else during] * (second == "save")
    saves += [BEFORE] * (first == "saving") + [after]
    page.until(f"spy.files.length === {len(saves)}")
    assert page.evaluate("spy.files") == [file_for(state, analyses) for state in saves]
    assert page.questions == (["beforeunload"] if second == "reload" else [])
    assert page.evaluate("spy.microphone?.readyState") != "live"


def notes_for(state, analyses):
    if state["name"] == "microphone":
        return TAKE
    return analyses[state["name"], state["model"], state["tuning"]].notes(onset_threshold=state["threshold"])


def file_for(state, analyses):
    notes_for(state, analyses).save(text := io.StringIO(), format="csv")
    return [state["name"].removesuffix(".wav") + ".csv", text.getvalue()]


def shown_for(state, folder, analyses):
    notes = notes_for(state, analyses)
    shown = state | {"phase": "done", "by": state["model"], "notes": len(notes), "hits": None}
    if state["reference"]:
        shown["hits"] = len(match(amt_jax.read_notes(folder / state["reference"]), notes)[0])
    if state["name"] != "a.wav":
        shown["play"] = "Play"
    if state["name"] == "microphone":
        return shown | {"seconds": 1, "audio": None}
    decoding = analyses[state["name"], state["model"], state["tuning"]].decoding
    shown |= {
        "tuning": str(state["tuning"] or ""),
        "threshold": state["threshold"] or decoding.onset_threshold,
    }
    return shown | dict.fromkeys(["seconds", "audio"], SECONDS[state["name"]])
