"""The reference values come from an independent calculation with SciPy."""

import json

import pytest

from tests.support import ROOT, run_mbrctl

BENYAHIA = {  # mean J in filtration, mean J over clock time, permeate
    "no control": (17.71, 17.71, 7.54),
    "1 cycle": (18.72, 16.38, 7.20),
    "2 cycles": (23.58, 20.64, 10.04),
    "5 cycles": (28.11, 24.59, 12.74),
    "10 cycles": (29.45, 25.77, 13.53),
    "sparging": (31.03, 31.03, 13.33),
    "sparging, then 4 cycles": (33.35, 30.51, 16.13),
}
PIMENTEL = {  # β, m, TMP
    "day 0": (30, 49.42, 74.66),
    "day 10": (15.80, 83.14, 76.55),
    "day 30": (4.385, 261.2, 86.49),
    "day 40": (2.310, 480.3, 98.72),
}
ELLOUZE = {
    "40 L/m2 batch": (11.96, 0.8165, 445.6, 2.729, 16.8, 32.11, 4.203, 48.5, 1073.4, 1123.0, 4.417)
}


@pytest.fixture(scope="module")
def figures():
    return json.loads(run_mbrctl("papers", "--json").stdout)


@pytest.mark.parametrize(("case", "expected"), (BENYAHIA | PIMENTEL | ELLOUZE).items())
def test_each_figure_is_within_half_a_percent_of_the_reference(figures, case, expected):
    ours = [figure["ours"] for figure in figures if figure["case"] == case]
    assert ours == pytest.approx(expected, rel=0.005)


def test_the_table_and_the_manual_give_the_same_figures(figures):
    table = run_mbrctl("papers").stdout
    manual = (ROOT / "docs" / "reference" / "models.md").read_text(encoding="utf-8")
    for figure in figures:
        assert f" {figure['ours']:.4g}" in table
        assert f"| {figure['ours']:.4g} |" in manual, figure
