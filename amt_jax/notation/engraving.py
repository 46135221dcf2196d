"""MusicXML drawn as SVG, by Verovio."""

import re
import threading
from typing import Any

from amt_jax.errors import InputError

_OPTIONS = {
    "adjustPageHeight": True,
    "footer": "none",
    "pedalStyle": "line",
    "spacingLinear": 0.3,
    "svgViewBox": True,
    "xmlIdSeed": 1,
}
_lock = threading.Lock()  # Verovio has global state


def import_verovio() -> Any:
    try:
        import verovio
    except ImportError:
        raise InputError("engraving needs Verovio; from the clone, run: pip install '.[sheet]'") from None
    return verovio


def pages_of(musicxml: str, width: int = 210) -> list[str]:
    """Pages of `width` millimetres, none taller than A4. Bars and notes keep their ids."""
    verovio = import_verovio()
    with _lock:
        verovio.enableLog(verovio.LOG_OFF)
        toolkit = verovio.toolkit(False)
        toolkit.setResourcePath(verovio.__path__[0] + "/data")  # its default holds in one thread only
        toolkit.setOptions({**_OPTIONS, "pageWidth": 10 * width})
        if not toolkit.loadData(musicxml):
            raise InputError(
                "Verovio cannot engrave this score; save it as .musicxml, and open that in an editor"
            )
        return [toolkit.renderToSVG(page + 1) for page in range(toolkit.getPageCount())]


def stacked(pages: list[str]) -> str:
    """One picture on white, with the pages one below another."""
    placed, width, top = [], 0, 0
    for page in pages:
        width, height = map(int, re.findall(r'viewBox="0 0 (\d+) (\d+)"', page)[0])
        placed.append(page.replace("<svg ", f'<svg y="{top}" width="{width}" height="{height}" ', 1))
        top += height
    size = f'width="{width / 10}mm" height="{top / 10}mm" viewBox="0 0 {width} {top}"'
    paper = f'<rect width="{width}" height="{top}" fill="white"/>'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}>\n{paper}\n{"".join(placed)}</svg>\n'
