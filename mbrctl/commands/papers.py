"""`mbrctl papers`."""

import json
from itertools import groupby

from mbrctl.commands.options import AsJson

_TITLES = {
    "ellouze": "Ellouze et al. (2023)",
    "benyahia": "Benyahia et al. (2024), over 2 h",
    "pimentel": "Pimentel et al. (2015), filtering steadily at 20 degC",
}


def papers(as_json: AsJson = False) -> None:
    """Compute the figures of the three papers, and show them beside the printed ones."""
    from mbrctl.studies.paper_figures import paper_figures

    figures = paper_figures()
    if as_json:
        print(json.dumps([figure._asdict() for figure in figures], indent=2))
        return
    for paper, rows in groupby(figures, key=lambda figure: figure.paper):
        print(f"{_TITLES[paper]:63}{'printed':>8}{'ours':>9}")
        for _, case, quantity, unit, printed, ours in rows:
            in_print = "" if printed is None else f"{printed:g}"
            print(f"  {f'{case}: {quantity}':61}{in_print:>8}{ours:9.4g} {unit}".rstrip())
        print()
    print("All of ours are simulated. docs/reference/models.md explains the differences.")
