"""A sweep's ``results.csv``, in which no value hides another and numbers stay numbers."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from ..base._output import inert
from ..base._wording import quoted

_INFINITE = ("inf", "-inf")  # as JSON holds them


def _cells(values: Sequence[Any]) -> pl.Series:
    """Each value is written by its own type, whatever else its column holds."""
    floats = [float(v) if isinstance(v, float) or v in _INFINITE else None for v in values]
    frame = pl.DataFrame(
        {
            "float": pl.Series(floats, dtype=pl.Float64).cast(pl.String),
            "text": pl.Series([v if isinstance(v, str) else None for v in values], dtype=pl.String),
            "other": pl.Series(
                [v if v is None else json.dumps(v) for v in values], dtype=pl.String
            ),
        }
    )
    return inert(frame, ["text"]).select(pl.coalesce("float", "text", "other")).to_series()


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def results_table(runs: Mapping[str, Mapping[str, Any]]) -> tuple[bytes, list[str]]:
    """The table of these runs, and a warning for each column that needed a name of its own."""
    rows = list(runs.values())
    parameters = _columns([run["parameters"] for run in rows])
    values, earlier = (
        _columns([{} if run["error"] else run.get(key, {}) for run in rows])
        for key in ("values", "earlier")
    )
    for name in values.keys() & parameters.keys():
        if all(run["values"].get(name) in (None, run["parameters"].get(name)) for run in rows):
            del values[name]  # the notebook only repeats its parameter
    table: dict[str, list[Any]] = {}
    taken, warnings = {"status", "folder", *parameters, *values}, []

    def add(name: str, column: list[Any], prefix: str, clash: str | None) -> None:
        if clash:
            name = prefix + name
            while name in taken:
                name = prefix + name
            taken.add(name)
            warnings.append(f"{clash}; see the column {quoted(name)} of results.csv")
        table[name] = column

    def clash(kind: str, name: str) -> str | None:
        shared = name in table or name in ("status", "folder")
        return f"the {kind} {quoted(name)} has the name of another column" if shared else None

    for name, column in parameters.items():
        add(name, column, "parameter_", clash("parameter", name))
    table["status"] = ["failed" if run["error"] else "done" for run in rows]
    for name, column in values.items():
        add(name, column, "result_", clash("result", name))
    for name, column in earlier.items():
        add(name, column, "earlier_", f"{quoted(name)} was recorded more than once")
    table["folder"] = [f"runs/{point}" for point in runs]
    frame = pl.DataFrame({str(i): _cells([name, *table[name]]) for i, name in enumerate(table)})
    return frame.write_csv(include_header=False).encode(), warnings
