import numpy as np
import pytest

import dirrep
from dirrep.chapters._explorers import edge_error

SMALL = [(n, r) for n in range(1, 10) for r in range(1, n + 1)]


@pytest.mark.parametrize(
    "designs", [SMALL, [(200, r) for r in (1, 2, 40, 67, 100, 101, 199, 200)], [(1500, 1500)]]
)
def test_the_sum_over_groups_is_the_recurrence_over_studies(designs):
    effects, alphas = np.array([0, 0.5, 3, 4.5, 8]), np.array([0.005, 0.2, 0.49])
    for n, r in designs:
        for signs, negatives in ("concordant", 0), ("discordant", min(r - 1, n - r + 1)):
            theta = dirrep.theory.null_point(n, r, effect=effects, signs=signs)
            expected = [dirrep.rejection_probability(theta, r, alpha=alpha) for alpha in alphas]
            found = edge_error(n, r, negatives, effects, alphas / (n - r + 1))
            assert found == pytest.approx(np.array(expected), abs=1e-9), (n, r, signs)
