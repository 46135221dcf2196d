"""A summary as Markdown, CSV and LaTeX, in each of which a name stays text."""

import csv
import dataclasses
import io
import re
from collections.abc import Iterable

from amt_jax.experiments.summary import Cell, Summary

_LATEX = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break it would begin an option
    "]": "{]}",
}


def markdown(summary: Summary) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_|<>&$~#!]|(?<=\])\(", r"\\\g<0>", " ".join(text.split()))

    def line(texts: Iterable[str]) -> str:
        return f"| {' | '.join(map(escaped, texts))} |"

    parts = [
        "\n".join([line(head), line(["---"] * len(head)), *map(line, body)]) for head, *body in summary.parts
    ]
    return "\n\n".join([f"# {escaped(summary.title)}", *parts, "\n".join(map(escaped, summary.notes))]) + "\n"


def latex(summary: Summary) -> str:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(letter, letter) for letter in " ".join(text.split())).replace(
            "+/-", r"$\pm$"
        )

    def line(texts: Iterable[str]) -> str:
        return " & ".join(map(escaped, texts)) + r" \\"

    lines = [
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{escaped(' '.join([summary.title + '.', *summary.notes]))}}}",
    ]
    for head, *body in summary.parts:
        lines += [
            rf"\begin{{tabular}}{{{'l' * len(head)}}}",
            r"\hline",
            line(head),
            r"\hline",
            *map(line, body),
        ]
        lines += [r"\hline", r"\end{tabular}", r"\par\medskip"]
    return "\n".join([*lines, r"\end{table*}"]) + "\n"


def comma_separated(summary: Summary) -> str:
    """A line for each row and metric."""

    def field(value: object) -> object:
        if isinstance(value, str):  # a spreadsheet would run it as a formula
            return "'" + value if value.startswith(tuple("=+-@\t\r")) else value
        return round(value, 3) if isinstance(value, float) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*(each.name for each in dataclasses.fields(Cell)), "table"])
    writer.writerows(map(field, [*dataclasses.astuple(cell), summary.title]) for cell in summary.cells)
    return text.getvalue()


FORMATS = {"table.md": markdown, "table.csv": comma_separated, "table.tex": latex}
