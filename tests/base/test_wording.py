"""Numbers and names as tables and figures give them."""

import numpy as np

import dirrep
from dirrep.base._wording import numbered


def test_a_precise_study_among_coarse_ones_keeps_its_interval():
    estimate, se = np.array([-0.1, -3, 2]), np.array([0.038, 2, 3])
    studies = dirrep.Studies(("A", "B", "C"), estimate / se, estimate, se)
    assert dirrep.analyze(studies).study_table["95% CI"][0] == "-0.17 to -0.03"


def test_studies_are_numbered_unless_their_names_do_that():
    assert numbered(["study 1", "study 2"]) == ["study 1", "study 2"]
    assert numbered(["study 2", "study 1"]) == ["1: study 2", "2: study 1"]
