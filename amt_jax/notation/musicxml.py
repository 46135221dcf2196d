"""A score as MusicXML 3.1, plain or packed. Its bars have the ids `bar0`, `bar1` and so on."""

import io
import zipfile

import numpy as np

from amt_jax.notation.drums import drum_name
from amt_jax.notation.layout import Layout
from amt_jax.notation.musicxml_notes import plain, tag
from amt_jax.notation.musicxml_part import PartWriter, id_of
from amt_jax.notation.options import Paper
from amt_jax.notes.general_midi import program_names

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_DOCTYPE = (
    '<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML 3.1 Partwise//EN" '
    '"http://www.musicxml.org/dtds/partwise.dtd">'
)
_STAFF, _TENTHS, _MARGIN = 7, 40, 70  # a staff's height in millimetres and in MusicXML's unit; in that unit
_CHANNELS = [channel for channel in range(1, 17) if channel != 10]


def to_musicxml(layout: Layout, title: str, composer: str, paper: Paper) -> str:
    width, height = (round(side * _TENTHS / _STAFF) for side in paper)
    creator = tag("creator", plain(composer), type="composer") if composer else ""
    head = [
        tag("work", tag("work-title", plain(title))) if title else "",
        tag("identification", creator, tag("encoding", tag("software", "amt-jax"))),
        _defaults(width, height),
        _credit("title", title, width // 2, height - _MARGIN, justify="center", font_size=22, valign="top"),
        _credit(
            "composer", composer, width - _MARGIN, height - 2 * _MARGIN, justify="right", valign="bottom"
        ),
        tag("part-list", *(_listed(layout, index) for index in range(len(layout.parts)))),
    ]
    parts = (
        tag("part", "\n", *(f"{line}\n" for line in PartWriter(layout, index).lines()), id=id_of(index))
        for index in range(len(layout.parts))
    )
    return "\n".join([_DECLARATION, _DOCTYPE, tag("score-partwise", *head, "\n", *parts, version="3.1"), ""])


def _defaults(width: int, height: int) -> str:
    scaling = tag("scaling", tag("millimeters", _STAFF), tag("tenths", _TENTHS))
    margins = (tag(f"{side}-margin", _MARGIN) for side in ("left", "right", "top", "bottom"))
    page = tag("page-height", height), tag("page-width", width), tag("page-margins", *margins, type="both")
    return tag("defaults", scaling, tag("page-layout", *page))


def _credit(kind: str, text: str, x: int, y: int, **style: object) -> str:
    """Verovio prints a composer only from these, and MuseScore tells them apart by their places."""
    words = tag("credit-words", plain(text), default_x=x, default_y=y, **style)
    return tag("credit", tag("credit-type", kind), words, page=1) if text else ""


def _listed(layout: Layout, index: int) -> str:
    """A part's names and sounds. A soloist's name is printed only if the instrument transposes."""
    player, own = layout.parts[index].player, id_of(index)
    is_named = (layout.is_ensemble and not layout.harmonies) or player.instrument.transposition
    names = [tag("part-name", plain(player.part.title), **({} if is_named else {"print_object": "no"}))]
    if len(layout.parts) > 1:
        alike = [x.player for x in layout.parts if x.player.instrument.short == player.instrument.short]
        number = f" {alike.index(player) + 1}" if len(alike) > 1 else ""
        names.append(tag("part-abbreviation", player.instrument.short + number))
    program = player.part.program or 0
    if player.part.drums:
        keys = np.unique(layout.parts[index].pitches).tolist()
        sounds = {f"{own}-{key}": (drum_name(key), 10, tag("midi-unpitched", key + 1)) for key in keys}
    else:
        name = program_names()[program] if program else "Piano"
        sounds = {f"{own}-1": (name, _CHANNELS[index % len(_CHANNELS)], "")}
    return tag(
        "score-part",
        *names,
        *(tag("score-instrument", tag("instrument-name", x[0]), id=key) for key, x in sounds.items()),
        *(
            tag(
                "midi-instrument",
                tag("midi-channel", channel),
                tag("midi-program", program + 1),
                drum,
                id=key,
            )
            for key, (_, channel, drum) in sounds.items()
        ),
        id=own,
    )


def packed(musicxml: str) -> bytes:
    listing = tag("container", tag("rootfiles", tag("rootfile", full_path="score.musicxml")))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("mimetype"), "application/vnd.recordare.musicxml")
        for name, text in (("META-INF/container.xml", _DECLARATION + listing), ("score.musicxml", musicxml)):
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return file.getvalue()
