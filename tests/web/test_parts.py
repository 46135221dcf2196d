"""How the parts sound and look, in a real Chromium."""

import numpy as np
import pytest
from web.driving import part

pytestmark = pytest.mark.usefixtures("one_device")

# For each note that has sounded: when, its cents, and its oscillator's hertz or else its buffer's seconds.
SOUNDED = (
    "spy.sounded.map(({source: x, when}) => [when, x.detune.value, x.frequency?.value, x.buffer?.duration])"
)
COLOUR_AT = """([x, y]) => {
  const roll = document.getElementById("roll");
  const { left, top } = roll.getBoundingClientRect();
  return [...roll.getContext("2d").getImageData(x - left - 1, y - top - 1, 1, 1).data].join();
}"""


@pytest.fixture
def page(page, recordings):
    page.drop(recordings / "band.wav")
    page.shows(phase="done", parts="Flute,Guitar,Bass,Drums")
    return page


def played(page, notes):
    """The first so many from the beginning, as columns."""
    page.set("#seek", 0.9)
    page.evaluate("spy.sounded = []")
    page.click("#play")
    page.until(f"spy.sounded.length >= {notes}")
    page.click("#play")
    return np.array(page.evaluate(SOUNDED)[:notes], float).T


def test_each_part_has_its_colour_and_sound_and_can_be_muted_or_heard_alone(page):
    places = [page.place(1.2, 72), page.place(1.2, 60), page.place(1.2, 36), page.place(1.53, 38, drums=True)]
    assert len({page.evaluate(COLOUR_AT, place) for place in [*places, page.place(0.5, 60)]}) == 5
    page.click("[data-key='3'] [name=solo]")
    page.check("[value=notes]")
    *_, hertz, drums = played(page, 5)
    assert np.isnan(hertz).all() and len(set(drums)) == 3 and drums.max() < 1
    page.click("[data-key='3'] [name=solo]")
    for key in "03":
        page.click(f"[data-key='{key}'] [name=mute]")
    *_, hertz, strings = played(page, 4)
    assert np.isnan(hertz).all() and not {*strings} & {*drums}
    page.select_option("[data-key='2'] select", label="Tuba")
    page.until("spy.sounded.at(-1).source.frequency")  # the choice sounds
    assert played(page, 4)[2, 0] == pytest.approx(65.4, abs=0.1)
    page.click("[data-key='3'] [name=solo]")
    page.set("#seek", 1)
    page.click("#play")
    page.until("spy.heard() === '0011'")


def test_the_notes_follow_the_tuning_slow_down_and_loop(page):
    page.set("#tuning", 452)
    page.shows(phase="done", tuning="452")
    page.click("[data-key='0'] [name=solo]")
    page.select_option("#speed", "0.5")
    when, cents, *_ = played(page, 2)
    assert cents == pytest.approx([46.6] * 2, abs=0.1) and page.evaluate("spy.audio.playbackRate") == 0.5
    assert when[1] - when[0] > 0.75  # they are half a second apart

    page.select_option("#speed", "1")
    page.point([page.place(1.7, 76)])
    page.point([page.place(2.2, 79)], shift=True)
    page.until("spy.sounded.at(-1).source.frequency.value > 780")
    page.click("#loop")
    page.evaluate("spy.sounded = []")
    page.click("#play")
    page.until("spy.sounded.filter((x) => x.source.frequency.value > 780).length >= 3")
    page.shows(play="Pause", clock=part(" / 0:1"))
    assert page.evaluate("spy.audio.currentTime") < 3.5
