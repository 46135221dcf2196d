"""MusicXML drawn as SVG by Verovio, and those pages bound as PDF by Typst."""

import functools
import re
import threading
from pathlib import Path
from typing import Any

import verovio

from amt_jax.errors import InputError
from amt_jax.notation.options import Paper

_DATA = Path(verovio.__file__).parent / "data"
_OPTIONS = {
    "footer": "none",
    "pedalStyle": "line",
    "smuflTextFont": "none",
    "spacingLinear": 0.3,
    "svgViewBox": True,
    "systemDivider": "none",
    "xmlIdSeed": 1,
}
_MARGIN, _STAFF = 12, 24  # millimetres: around the music, and for a staff with the space that it needs
_lock = threading.Lock()  # Verovio has global state

_TEXT = re.compile(r'<text x="(-?\d+)" y="(-?\d+)"(.*?</text>)', re.DOTALL)
# Verovio draws a title that comes with a composer's name no larger than that.
_TITLE = re.compile(r'(class="pgHead">\s*<text[^>]*>\s*<tspan[^>]*"middle">[^/]*?<tspan font-size=")\d+')
_MUSIC = re.compile(r'<tspan font-family="Leipzig" font-size="(\d+)px"[^>]*>([^<]*)</tspan>')
_ACCIDENTALS = str.maketrans("\ue260\ue262\uea64\uea66", "\u266d\u266f\u266d\u266f")
_GLYPH_WIDTH = 0.4  # of the font's size, for a tempo's note or dot


def pages_of(musicxml: str, width: int = 210) -> list[str]:
    """For a screen: pages of `width` millimetres, as tall as their music. Bars and notes keep their ids."""
    return _engraved(musicxml, {"pageWidth": 10 * width, "adjustPageHeight": True})


@functools.lru_cache(16)  # an edit leaves most bars as they were
def bars_of(musicxml: str, width: int, first: int, last: int, is_end: bool) -> list[str]:
    """As `pages_of`, but only the bars of these ids, with no title."""
    options = {"pageWidth": 10 * width, "adjustPageHeight": True, "header": "none"}
    options |= {} if is_end else {"minLastJustification": 0}
    return _engraved(musicxml, options, {"start": f"bar{first}", "end": f"bar{last}"})


def printed(musicxml: str, paper: Paper, staves: int, trimmed: bool) -> list[str]:
    """Pages of the paper's shape, or `trimmed` below their music. Many staves are drawn smaller."""
    units = 10 * max(1, (staves + 2) * _STAFF / paper[1], 1.25 * (staves > 3))  # to a millimetre
    options = {f"pageMargin{side}": round(_MARGIN * units) for side in ("Top", "Bottom", "Left", "Right")}
    options |= {"pageWidth": round(paper[0] * units), "pageHeight": round(paper[1] * units)}
    return _engraved(musicxml, options | {"adjustPageHeight": trimmed, "shrinkToFit": not trimmed})


def _engraved(musicxml: str, options: dict[str, Any], bars: dict[str, str] | None = None) -> list[str]:
    with _lock:
        verovio.enableLog(verovio.LOG_OFF)
        toolkit = verovio.toolkit(False)
        toolkit.setResourcePath(str(_DATA))  # its default holds in one thread only
        toolkit.setOptions(_OPTIONS | options)
        if bars:
            toolkit.select(bars)
        if not toolkit.loadData(musicxml):
            raise InputError(
                "Verovio cannot engrave this score; save it as .musicxml, and open that in an editor"
            )
        pages = [toolkit.renderToSVG(page + 1) for page in range(toolkit.getPageCount())]
    return [_TITLE.sub(r"\g<1>600", _TEXT.sub(_without_music_font, page)) for page in pages]


def _without_music_font(text: re.Match[str]) -> str:
    """Only a browser would load it. So a tempo's note becomes an outline, and a chord's flat a character."""
    x, outlines = int(text[1]), []

    def replaced(span: re.Match[str]) -> str:
        nonlocal x
        size, signs = int(span[1]), span[2].translate(_ACCIDENTALS)
        if signs != span[2]:
            return f'<tspan font-size="{size * 9 // 16}px">{signs}</tspan>'
        for sign in "".join(signs.split()):
            outline = re.findall("<path.*?/>", (_DATA / f"Leipzig/{ord(sign):04X}.xml").read_text())[0]
            outlines.append(f'<g transform="translate({x} {text[2]}) scale({size / 1000})">{outline}</g>')
            x += round(_GLYPH_WIDTH * size)
        return ""

    # Some programs give the place of a text to the white space before it, and others drop a text's spaces.
    rest = re.sub(r">\s+<", "><", _MUSIC.sub(replaced, text[3])).replace("> = <", ">=\xa0<")
    return f'{"".join(outlines)}<text x="{x}" y="{text[2]}"{rest}'


def stacked(pages: list[str], paper: Paper) -> str:
    """One picture on white, with the pages one below another."""
    placed, width, top = [], 0, 0
    for page in pages:
        width, height = map(int, re.findall(r'viewBox="0 0 (\d+) (\d+)"', page)[0])
        placed.append(page.replace("<svg ", f'<svg y="{top}" width="{width}" height="{height}" ', 1))
        top += height
    size = f'width="{paper[0]:g}mm" height="{paper[0] * top / width:g}mm" viewBox="0 0 {width} {top}"'
    white = f'<rect width="{width}" height="{top}" fill="white"/>'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}>\n{white}\n{"".join(placed)}</svg>\n'


def to_pdf(pages: list[str], paper: Paper) -> bytes:
    import typst

    source = f"""
        #set document(date: none)
        #set page(width: {paper[0]}mm, height: {paper[1]}mm, margin: 0mm)
        #for n in range({len(pages)}) {{
            page(image(bytes(sys.inputs.at(str(n))), width: 100%, height: 100%, fit: "contain"))
        }}
    """
    return typst.compile(source.encode(), sys_inputs={str(n): page for n, page in enumerate(pages)})
