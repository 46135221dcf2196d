"""Cuts some bars out of our own MusicXML, since engraving takes as long as the score that it reads."""

import itertools
import re
from xml.etree import ElementTree

_MARGIN = 4  # bars to either side, from which ties, hairpins and pedals may reach in
_ATTRIBUTES = re.compile(r"<attributes>.*?</attributes>", re.DOTALL)


class Bars:
    def __init__(self, musicxml: str) -> None:
        self._head, *parts = re.split(r"(?=<part id=)", musicxml)
        split = [re.split(r"(?=<measure )", part.partition("</part>")[0]) for part in parts]
        self._parts = [(opening, bars) for opening, *bars in split]
        signs = (
            sum(bar.count("<octave-shift") - 2 * bar.count('<octave-shift type="stop"') for bar in bars)
            for bars in zip(*(bars for _, bars in self._parts), strict=True)
        )
        # An octave sign moves its notes, so none is cut through.
        self._cuts = [bar for bar, held in enumerate(itertools.accumulate(signs, initial=0)) if not held]

    def around(self, first: int, last: int) -> str:
        """A score that has these bars, counted from 0, and all that they need to be drawn rightly."""
        start = max((x for x in self._cuts if x <= first - _MARGIN), default=0)
        stop = min((x for x in self._cuts if x > last + _MARGIN), default=None)
        text = [self._head]
        for opening, bars in self._parts:
            begun = _ATTRIBUTES.sub("", bars[start]).replace(">", ">" + _in_force(bars[: start + 1]), 1)
            text += [opening, begun, *bars[start + 1 : stop], "</part>"]
        return "".join([*text, "</score-partwise>"])


def _in_force(bars: list[str]) -> str:
    """The clefs, signatures and the like that hold in the last of them."""
    stated = (x for bar in bars for text in _ATTRIBUTES.findall(bar) for x in ElementTree.fromstring(text))
    latest = {(element.tag, element.get("number")): element for element in stated}
    return f"<attributes>{''.join(ElementTree.tostring(x, 'unicode') for x in latest.values())}</attributes>"
