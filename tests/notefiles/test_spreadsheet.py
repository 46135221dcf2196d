import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amt_jax.errors import InputError
from amt_jax.notefiles.spreadsheet import read_rows

PLAIN = "name,seconds\nÉtude,1.5\nAria,20\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_rows(path, ["name", "seconds"])

    return read


@pytest.mark.parametrize(
    "content",
    [
        *map(PLAIN.encode, ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", ",,\n", " \n\n")),
        *(PLAIN.replace(",", delimiter) for delimiter in (";", "\t", "|", "   ", " , ")),
        "name;seconds\nÉtude;1,5\nAria;20",
        '"name","seconds"\n"Étude","1,5"\n"Aria","2E+01"\n',
        "sep=;\nMy pieces, by name\n;\nSECONDS;Remark; Name \n1.5;;Étude\n;;\n20;a, b;Aria\n",
        ',name,seconds,remark\n0,Étude,1.5,"two\nlines"\n1,Aria,20\n',
    ],
)
def test_every_way_of_saving_gives_the_same_rows(read, content):
    assert [(row["name"], row.real("seconds")) for row in read(content)] == [("Étude", 1.5), ("Aria", 20)]


def test_rows_are_numbered_as_in_an_editor(read):
    rows = read('Title\n\nname,seconds\n"a\nb",1\n\nc,2\n')
    assert [row.number for row in rows] == [4, 7]
    assert "seconds" in rows[0] and "split" not in rows[0]
    assert str(rows[1].error("wrong")).endswith("table.csv, row 7: wrong")


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["1.500"], 1.5),
        (["1,500", "0,25"], 1.5),
        (["1,500", "0.25"], 1500),
        (["1.500", "0,25"], 1500),
        (["1,234.5"], 1234.5),
        (["1.234,5"], 1234.5),
        (["1\u202f234,5"], 1234.5),
        (["\u22120,5"], -0.5),
    ],
)
def test_the_table_settles_what_a_mark_means(read, cells, first):
    assert read("name;seconds\n" + "".join(f"a;{cell}\n" for cell in cells))[0].real("seconds") == first


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name;seconds\na;1,500\n", "row 2: .* may mean 1500 or 1.5"),
        ("name;seconds\na;0.5\na;0,5\na;1.500\n", "row 4: .* may mean"),
        ("name,seconds\na,1,5\n", "row 2: it has more cells"),
        ("name,seconds,Name\na,1,b\n", "row 1: two columns"),
        ('name,seconds\na,1\n"b,2\nc,3\n', "row 3: its quotes"),
        (b"PK\3\4" + bytes(range(256)), "it is not text"),
        *((f"name,seconds\na,{cell}\n", "row 2: .*plain number") for cell in ("", "nan", "1_0", "1:30", ".")),
    ],
)
def test_what_is_ambiguous_names_the_row(read, content, cause):
    with pytest.raises(InputError, match=cause):
        [(row["name"], row.real("seconds")) for row in read(content)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["é", "Müller \u2013 Für Elise", "l\u2019été", "Øst, 5 €", "Ñ"])
def test_one_name_at_the_end_of_a_long_table_settles_the_encoding(read, encoding, name):
    text = "name;seconds\n" + f"{'a' * 300};1\n" * 1_000 + f"{name};2\n"
    assert read(text.encode(encoding))[-1]["name"] == name


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.sampled_from([b"", b"\xff\xfe", b"name,seconds\n", b"name;seconds\na;", b"#name,seconds\n"]),
    st.binary(max_size=30) | st.text("019.,;e-' \t\r\n\"\0٣²", max_size=30).map(str.encode),
)
def test_any_bytes_give_numbers_or_an_input_error(read, start, rest):
    with contextlib.suppress(InputError):
        assert all(isinstance(row.whole("seconds"), int) for row in read(start + rest))
