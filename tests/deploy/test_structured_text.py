"""The interpreter on which the PLC's tests rest."""

import pytest

from tests.deploy.structured_text import SECOND, Library, RefusedError, print_tree

HEAD = "VAR n : INT; big : DINT; x : REAL; span : TIME; flag : BOOL; timer : TON; END_VAR"
WRONG = {
    "n := big;": "DINT, where INT",
    "x := 1;": "literal, where REAL",
    "n := 32768;": "literal, where INT",
    "flag := span > 0;": "literal, where TIME",
    "span := DINT_TO_TIME(big);": "DINT_TO_TIME is not supported",
    "span := span * span;": "not supported on TIME",
    "IF n THEN n := 2; END_IF;": "INT, where BOOL",
    "other := 2;": "has no output or local other",
    "timer(Q := TRUE);": "has no input Q",
    "VAR Step : INT; END_VAR n := 2;": "Step is taken",
    "VAR BIG : INT; END_VAR n := 2;": "BIG is taken",
}
ARITHMETIC = """
n := 2; n := 20 - n - 1 - n * 4; x := 16777216.0 + 1.0; flag := TRUE OR TRUE AND NOT TRUE;
span := T#1M - T#500MS; timer(IN := TRUE, PT := T#2S);
"""
OVERFLOW = "n := n + 20000;"


@pytest.fixture(scope="module")
def trees(blark, tmp_path_factory):
    bodies = [*WRONG, ARITHMETIC, OVERFLOW]
    path = tmp_path_factory.mktemp("st") / "samples.st"
    path.write_text("".join(f"PROGRAM P {HEAD} {body} END_PROGRAM\n" for body in bodies), "ascii")
    head, *programs = print_tree(blark, path).split("  program_declaration\n")
    printed = (f"{head}  program_declaration\n{program}" for program in programs)
    return dict(zip(bodies, printed, strict=True))


def test_it_computes_as_a_plc_does_and_refuses_what_plcs_differ_on(trees):
    """One test, so that parallel workers do not each start blark."""
    for body, complaint in WRONG.items():
        with pytest.raises(RefusedError, match=complaint):
            Library(trees[body])

    program, expired = Library(trees[ARITHMETIC]).start("P"), []
    for second in range(5, 9):
        program.run(second * SECOND)
        expired.append(program.timer.Q)
    assert (program.n, program.x, program.flag, program.span) == (9, 2**24, True, 59.5 * SECOND)
    assert expired == [False, False, True, True]

    program = Library(trees[OVERFLOW]).start("P")
    program.run(0)
    with pytest.raises(OverflowError):
        program.run(0)
