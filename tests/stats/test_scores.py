import math

import mpmath as mp
import oracles
import pytest
from helpers import close

from dirrep import format_pvalue, z_from_estimates, z_from_pvalues


@pytest.mark.parametrize(
    ("t", "df"), [(0.3, 1), (2.5, 7.5), (40, 3), (45, 5000), (300, 400), (1e200, 2)]
)
def test_t_statistics_keep_their_tail_area(t, df):
    x = mp.mpf(df) / (df + mp.mpf(t) ** 2)
    tail = mp.betainc(mp.mpf(df) / 2, 0.5, 0, x, regularized=True) / 2
    assert z_from_estimates(-2 * t, 2, df=df) == close(-oracles.normal_score(tail))


@pytest.mark.parametrize("p", [0.9, 0.05, 1e-20, 1e-300, 5e-324])
def test_pvalues_are_two_sided(p):
    assert z_from_pvalues(p, -0.2) == close(-oracles.normal_score(mp.mpf(p) / 2))


def test_extremes():
    z = z_from_pvalues([0, 1, 1, math.nan, 0.1], [-1, 1, 0, 1, math.nan])
    assert z == close([-math.inf, 0, 0, math.nan, math.nan])
    z = z_from_estimates([math.inf, 0, 2, 2], 1, df=[3, 3, math.inf, math.nan])
    assert z == close([math.inf, 0, 2, math.nan])


@pytest.mark.parametrize(
    ("p", "text"), [("1.8e-3796", "1.80e-3796"), ("9.9999e-900", "1.00e-899"), ("0.05", "0.05")]
)
def test_tiny_pvalues_never_print_as_zero(p, text):
    assert format_pvalue(float(mp.log(mp.mpf(p)))) == text
