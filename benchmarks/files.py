"""Start-up and the two commands that read files, against Python's and pandas' own time."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from scipy.special import ndtr

from ._measure import best, peak_memory, python, row


def write_gwas(folder: Path, variants: int) -> list[Path]:
    """Five GWAS-SSF files. Each lacks 2% of the variants and swaps half of the alleles."""
    generator = np.random.default_rng(1)
    first = generator.integers(4, size=variants)
    pair = np.array([first, (first + generator.integers(1, 4, variants)) % 4])
    frequency, bases = generator.uniform(0.01, 0.99, variants), pl.Series(list("ACGT"))
    names = "rs" + pl.Series(generator.permutation(variants)).cast(pl.String)
    paths = [folder / f"study{study}.tsv" for study in range(5)]
    for path in paths:
        swap, se = generator.random(variants) < 0.5, generator.uniform(0.01, 0.05, variants)
        z = generator.standard_normal(variants)
        columns = {
            "chromosome": 1 + np.arange(variants) * 22 // variants,
            "base_pair_location": 100 * np.arange(variants),
            "effect_allele": bases.gather(np.where(swap, *pair)),
            "other_allele": bases.gather(np.where(~swap, *pair)),
            "beta": (z * se).round(6),
            "standard_error": se.round(6),
            "effect_allele_frequency": np.where(swap, frequency, 1 - frequency).round(4),
            "p_value": (2 * ndtr(-np.abs(z))).round(8),
            "rsid": names,
        }
        kept = generator.random(variants) < 0.98
        pl.DataFrame(columns).filter(kept).write_csv(path, separator="\t")
    return paths


def _screen(paths: list[Path]) -> list[str | Path]:
    return ["-m", "dirrep", "screen", *paths, "-r", "4", "-o", paths[0].with_name("found.csv")]


def run() -> None:
    ours, base = best(
        python("-c", "import dirrep"), python("-c", "import numpy, scipy.special"), repeats=15
    )
    row("`import dirrep` / `import numpy, scipy.special`", ours / base, "×", 1.2)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        estimates = np.random.default_rng(1).normal(0.3, 0.2, 50)
        pl.DataFrame({"estimate": estimates}).with_columns(se=0.1).write_csv(folder / "50.csv")
        analyze = python("-m", "dirrep", "analyze", folder / "50.csv")
        ours, base = best(analyze, python("-c", "import numpy, scipy.special, polars"), repeats=15)
        row("`analyze`, 50 studies / importing NumPy, SciPy and Polars", ours / base, "×", 1.3)

        paths = write_gwas(folder, 10**6)
        script = "import sys, pandas\nfor p in sys.argv[1:]: pandas.read_csv(p, sep='\\t')"
        ours, process, calls, polars = best(
            python(*_screen(paths)),
            python("-c", script, *paths),
            lambda: list(map(partial(pd.read_csv, sep="\t"), paths)),
            lambda: list(map(partial(pl.read_csv, separator="\t"), paths)),
            repeats=3,
        )
        memory = peak_memory(_screen(paths))
        row(
            "`screen`, 5 files of a million / a script that reads them with pandas",
            ours / process,
            "×",
            1.5,
        )
        row("… / the `pandas.read_csv` calls alone", ours / calls, "×", 1.5)
        row("… peak memory", memory, " GB", 2)
        row("`polars.read_csv` / `pandas.read_csv`, on those files", polars / calls, "×", None)
        for path in paths:
            path.write_bytes(path.read_bytes().replace(b"\t", b"   "))
        (padded,) = best(python(*_screen(paths)), repeats=3)
        row("`screen`, the same files padded with spaces / with tabs", padded / ours, "×", None)
        paths = write_gwas(folder, 10**7)
        row(
            "`screen`, time at ten million",
            best(python(*_screen(paths)), repeats=2)[0] / ours,
            "×",
            None,
        )
        row("… peak memory at ten million", peak_memory(_screen(paths)) / memory, "×", None)
