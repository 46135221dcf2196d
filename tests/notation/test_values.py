import pytest

from amt_jax.notation.keys import parse_key
from amt_jax.notation.metre import parse_metre
from amt_jax.notation.timeline import QUARTER
from amt_jax.notation.values import values_of


@pytest.mark.parametrize(
    ("time", "start", "end", "note", "rest"),
    [
        ("4/4", 0, 3, [3], [2, 1]),
        ("4/4", 1, 3, [2], [1, 1]),
        ("4/4", 0.5, 1.5, [1], [0.5, 0.5]),
        ("4/4", 1.5, 2.5, [0.5, 0.5], [0.5, 0.5]),  # the middle of the bar shows
        ("4/4", 1.5, 3, [1.5], [0.5, 1]),  # but for 3 + 3 + 2
        ("4/4", 0.25, 2, [0.75, 1], [0.25, 0.5, 1]),
        ("3/4", 1, 3, [2], [1, 1]),
        ("3/4", 1.5, 3, [0.5, 1], [0.5, 1]),  # and this does not look like 6/8
        ("6/8", 0, 2, [1.5, 0.5], [1.5, 0.5]),  # nor this like 3/4
        ("6/8", 0, 3, [3], [3]),
        ("9/8", 0, 4.5, [3, 1.5], [3, 1.5]),
        ("5/4", 0, 5, [4, 1], [4, 1]),
    ],
)
def test_values_show_the_metre(time, start, end, note, rest):
    for is_rest, wanted in ((False, note), (True, rest)):
        values = values_of(int(start * QUARTER), int(end * QUARTER), 0, parse_metre(time), [], is_rest)
        assert [value.written / QUARTER for value in values] == wanted


@pytest.mark.parametrize(
    ("text", "fifths", "name"),
    [("Eb", -3, "Eb"), ("f#m", 3, "F#m"), ("bb", -2, "Bb"), ("B♭ minor", -5, "Bbm"), ("C#", 7, "C#")],
)
def test_keys(text, fifths, name):
    assert (parse_key(text).fifths, str(parse_key(text))) == (fifths, name)
