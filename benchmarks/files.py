"""Start-up and the two commands that read files, against Python's and pandas' own time."""

import gzip
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from scipy.special import ndtr

from dirrep import Features, FileAccount, screen
from dirrep.genomics._checks import run_checks
from dirrep.genomics._report import screen_page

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
            "BETA": (z * se).round(6),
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


def _plink(paths: list[Path]) -> list[str | Path]:
    fields = {"snp": "rsid", "a1": "effect_allele", "a2": "other_allele", "se": "standard_error"}
    fields |= {"chr": "chromosome", "bp": "base_pair_location"}
    named = (word for role, x in fields.items() for word in (f"--meta-analysis-{role}-field", x))
    out = paths[0].with_name("plink")
    return ["plink1.9", "--meta-analysis", *paths, "+", "qt", *named, "--out", out]


def _changed(paths: list[Path], suffix: str, change: Callable[[bytes], bytes]) -> list[Path]:
    for path in paths:
        path.with_suffix(suffix).write_bytes(change(path.read_bytes()))
    return [path.with_suffix(suffix) for path in paths]


def _with_blank_lines(data: bytes) -> bytes:
    lines = data.split(b"\n")
    lines[1000::1000] = (line + b"\n" for line in lines[1000::1000])
    return b"\n".join(lines)


def _screens(folder: Path) -> None:
    paths = write_gwas(folder, 10**6)
    script = "import sys, pandas\nfor p in sys.argv[1:]: pandas.read_csv(p, sep='\\t')"
    forms = {
        "one file with blank lines": _changed(paths[:1], ".gaps", _with_blank_lines) + paths[1:],
        "gzipped": _changed(paths, ".gz", partial(gzip.compress, compresslevel=6)),
        "padded with spaces": _changed(paths, ".txt", lambda data: data.replace(b"\t", b"   ")),
    }
    ours, process, calls, *others = best(
        python(*_screen(paths)),
        python("-c", script, *paths),
        lambda: list(map(partial(pd.read_csv, sep="\t"), paths)),
        *(python(*_screen(each)) for each in forms.values()),
        repeats=5,
    )
    row("`screen`, 5 files of a million / reading them with pandas", ours / process, "×", 1)
    row("… / the `pandas.read_csv` calls alone", ours / calls, "×", 1)
    row("… peak memory", 1000 * peak_memory([sys.executable, *_screen(paths)]), " MB", 500)
    for form, seconds, target in zip(forms, others, (1.3, 1.3, None), strict=True):
        row(f"… {form} / plain", seconds / ours, "×", target)
    if shutil.which("plink1.9"):
        job = partial(subprocess.run, _plink(paths), check=True, capture_output=True)
        row(
            "PLINK 1.9 `--meta-analysis` / `screen`",
            best(job, repeats=2)[0] / ours,
            "×",
            4,
            floor=True,
        )
        row("… PLINK's peak memory", 1000 * peak_memory(_plink(paths)), " MB", None)
    paths = write_gwas(folder, 10**7)
    row(
        "`screen`, time at ten million",
        best(python(*_screen(paths)), repeats=2)[0] / ours,
        "×",
        None,
    )
    row("… peak memory", peak_memory([sys.executable, *_screen(paths)]), " GB", 3.5)


def _large_page() -> None:
    """The report on ten million variants, of which one in fifty has an effect, must stay small."""
    variants, chromosome_length = 10**7, 130_000_000
    generator = np.random.default_rng(1)
    z = generator.standard_normal((variants, 2))
    z[::50] += generator.normal(0, 6, (variants // 50, 1))
    along_genome = np.arange(variants) * (22 * chromosome_length // variants)
    chromosome, position = np.divmod(along_genome, chromosome_length)
    studies = "first", "second"
    features = Features(
        labels="rs" + pl.int_range(variants, eager=True).cast(pl.String),
        z=z,
        studies=studies,
        effect_allele=pl.repeat("A", variants, eager=True),
        files=tuple(FileAccount(name, "Simulated.", {"rows": variants}, {}) for name in studies),
        warnings=(),
        chromosome=pl.Series(chromosome + 1).cast(pl.String),
        position=pl.Series(position + 1),
        checks=run_checks(studies, z.T, np.linspace([0, 0], 1, 2000, axis=1)),
    )
    page = screen_page(features, screen(features, 2, correlated=True))
    row("the report on ten million variants", len(page) / 1e6, " MB", 2)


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

        _screens(folder)
    _large_page()
