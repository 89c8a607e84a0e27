"""Text pasted from a spreadsheet, cut into cells as the book's calculator cuts it.

What the cells mean is left to ``read_studies``, so Jupyter reads more kinds of table than the page.
"""

import re
import tomllib
import warnings
from functools import cache
from importlib.resources import files
from io import StringIO
from typing import Any, Literal

import numpy as np
import polars as pl

from ..base._wording import printable
from ._read import read_studies
from ._studies import Studies


@cache
def rules() -> dict[str, Any]:
    """paste.toml, with the patterns written out."""
    content = tomllib.loads(files(__package__).joinpath("paste.toml").read_text("utf-8"))
    patterns = content["patterns"]
    for name, pattern in patterns.items():
        patterns[name] = re.sub(r"<(\w+)>", lambda match: f"(?:{patterns[match[1]]})", pattern)
    return content


def _is(name: str, cell: str) -> re.Match[str] | None:
    return re.fullmatch(rules()["patterns"][name], cell, re.IGNORECASE)


def _refusal(name: str, **fields: object) -> ValueError:
    return ValueError(printable(rules()["errors"][name].format(most=rules()["most"], **fields)))


def _width(cell: str) -> int:
    """How many numbers the cell holds."""
    kinds = enumerate(("number", "interval", "packed"), 1)
    return next((width for width, kind in kinds if _is(kind, cell)), 0)


def _run_on(text: str) -> list[str]:
    chunks = re.split(r",?[\s;]+", re.sub(r"^c?[(\[]|[)\]]$", "", text))
    parts = ([chunk] if _is("number", chunk) else chunk.split(",") for chunk in chunks)
    return [cell for part in parts for cell in part if cell]


def _scores(entries: list[str]) -> Studies:
    scores = {}
    for place, cell in enumerate(entries, 1):
        if _is("number", cell):
            if "," in cell and any("." in other for other in entries if _is("number", other)):
                raise _refusal("marks", line=1, cell=cell)
            scores[f"Study {place}"] = float(re.sub("[−–]", "-", cell).replace(",", "."))
        elif not _is("missing", cell):
            raise _refusal("entry", place=place, cell=cell)
    how = rules()["notes"]["z"].format(count=len(scores))
    return Studies(tuple(scores), np.array(list(scores.values())), how=how)


def _split(line: str, separator: str) -> list[str]:
    piece = f"(?:^|(?<={separator}))(?:{rules()['patterns']['enclosed']}|[^{separator}])*"
    return [re.sub(r'^"(.*)"$', r"\1", cell.strip()) for cell in re.findall(piece, line)]


def _spaced(line: str) -> list[str]:
    words = [word for word in _split(" ".join(line.split()), " ") if word]
    if not any(_is("value", word) for word in words):
        return words
    end = 0
    for place, word in enumerate(words, 1):
        if _is("number", word) and not _is("whole", word):
            break
        end = end if _is("value", word) else place
    end += bool(end and _is("numbered", " ".join(words[: end + 1])))
    return [" ".join(words[:end]), *words[end:]] if end else words


def _grid(text: str) -> list[list[str]]:
    bare = re.sub(rules()["patterns"]["enclosed"], "x", text)
    commas = any("," in word and not _is("value", word) for word in bare.split())
    separator = next((mark for mark in "\t;" if mark in bare), "," if commas else "\t")
    lines = re.split(r"\r\n?|\n", text)
    return [cells if len(cells := _split(line, separator)) > 1 else _spaced(line) for line in lines]


def _guess_header(rows: list[list[str]], line: int) -> dict[int, str]:
    """The names of the columns that count, by position."""
    columns = {
        place: filled
        for place, cells in enumerate(zip(*rows, strict=True))
        if (filled := list(filter(None, cells)))
    }
    header: dict[int, str] = {}

    def every(place: int, name: str) -> bool:
        return all(_is(name, cell) for cell in columns[place])

    if len(columns) > 1:
        first, second, *_ = columns
        if every(first, "whole"):
            serial = len(rows) > 2 and columns[first] == [str(i + 1) for i in range(len(rows))]
            if not (serial or every(first, "year") or len(columns) == 4):
                raise _refusal("numeric_labels", line=line)
            header[first] = "study"
        elif not every(first, "value") and all(
            _is("whole", cell) or not _width(cell) for cell in columns[first]
        ):
            header[first] = "study"
            if len(columns) > 2 and every(second, "year"):
                header[second] = "year"
    rest = [place for place in columns if place not in header]
    shape = " ".join(str(next(filter(None, map(_width, columns[i])), 0)) for i in rest)
    if shape not in rules()["shapes"]:
        raise _refusal("shape", line=line)
    return header | dict(zip(rest, rules()["shapes"][shape], strict=True))


def _table(text: str) -> StringIO | pl.DataFrame:
    """Either form numbers its rows as the text numbers its lines."""
    grid = _grid(text)
    rows = {line: cells for line, cells in enumerate(grid, 1) if any(cells)}
    if not rows:
        raise _refusal("empty")
    first, model = next(iter(rows.items()))
    if not any(_is("value", cell) for cell in model):
        return StringIO("\n".join(map("\t".join, grid)))
    studies = {line: cells for line, cells in rows.items() if not _is("pooled", cells[0])} or rows
    first, model = next(iter(studies.items()))
    for line, cells in studies.items():
        if len(cells) != len(model):
            raise _refusal("cells", line=line, count=len(cells), first=first, expected=len(model))
    header = _guess_header(list(studies.values()), first)
    padded = [cells + [""] * len(model) for cells in grid]
    return pl.DataFrame({name: [cells[i] for cells in padded] for i, name in header.items()})


def pasted_studies(text: str, scale: Literal["difference", "ratio"] | None = None) -> Studies:
    if _is("run_on", text.strip()) or all(_is("number", line) for line in text.strip().split("\n")):
        studies = _scores(_run_on(text.strip()))
    else:
        with warnings.catch_warnings(action="ignore"):  # the result keeps them
            studies = read_studies(_table(text), scale=scale)
    if not 0 < len(studies.z) <= rules()["most"]:
        raise _refusal("count", count=len(studies.z))
    return studies
