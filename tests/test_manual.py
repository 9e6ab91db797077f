"""The manual's commands and examples run, and its links lead somewhere."""

import re
import shlex
import subprocess

import pytest

from harness.services import MBRCTL, free_port
from tests.support import ROOT, background, run_mbrctl

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def read(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.S)


def test_the_tutorial(tmp_path):
    page = read("tutorial.md").replace(":5020", f":{free_port()}").replace(":8000", ":0")
    (tmp_path / "rig.toml").write_text(blocks(page, "toml")[0], encoding="utf-8")
    activate, *lines = "".join(blocks(page, "sh")).splitlines()
    assert activate.startswith(". .venv/bin/activate")
    sim, *commands = (shlex.split(line)[1:] for line in lines)
    with background(*MBRCTL, *sim, stdout=subprocess.PIPE) as plc:
        plc.stdout.readline()
        said = {command[0]: run_mbrctl(*command, cwd=tmp_path).stdout for command in commands}
    minutes = sorted(float(each) for each in re.findall(r"filter (\S+) min", said["run"]))
    assert minutes[len(minutes) // 2] == pytest.approx(7, abs=0.7)
    assert {"report.html", "comparison.html"} <= {path.name for path in tmp_path.iterdir()}
    with (tmp_path / "rig.toml").open("a", encoding="utf-8") as file:
        file.write(said["fit"][said["fit"].rindex("\n[model]") :])
    best_s = re.search(r"Filter for (\S+) s", run_mbrctl("plan", tmp_path / "rig.toml").stdout)[1]
    assert float(best_s) == pytest.approx(445 * 40 / 45, rel=0.05)


def test_the_example_of_the_public_names(capsys):
    exec(blocks(read("extending.md"), "python")[1], {})
    filter_s, energy_j_m3 = map(float, capsys.readouterr().out.split())
    assert 180 < filter_s < 900
    assert 1e4 < energy_j_m3 < 5e4


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
    names = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {*names, *(f"{name}-1" for name in names if names.count(name) > 1)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
