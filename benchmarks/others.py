"""The test on a matrix, ``dirrep analyze``, and the book."""

import timeit
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from dirrep import directional_test

from ._measure import dirrep, in_turns, row, run, seconds, span


def matrix(_: Path) -> None:
    z = np.random.default_rng(1).standard_normal((10**6, 8))
    times = timeit.repeat(partial(directional_test, z, r=5), number=1, repeat=7)
    row("`directional_test` on a million features in eight studies", span(times, ".2f") + " s")


def analyze(folder: Path) -> None:
    """Every effect is strong, so that no sequence of tests stops early."""
    table = folder / "studies.csv"
    estimates = np.random.default_rng(1).normal(1.5, 0.2, 50)
    pl.DataFrame({"estimate": estimates}).with_columns(se=0.1).write_csv(table)
    plain, reported = in_turns(
        dirrep("analyze", table),
        dirrep("analyze", table, "--report", folder / "report.html"),
        rounds=5,
    )
    row("`dirrep analyze` on 50 studies", seconds(plain))
    row("… with a report in HTML", seconds(reported))


def book(folder: Path) -> None:
    row("`make book`, once installed", seconds([run(dirrep("reproduce", "--out", folder))]))
