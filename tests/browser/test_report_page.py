from harness.forecast_runs import MINES_RIG
from tests.support import run_mbrctl

NAME = "</title></script><img src=x onerror=alert(1)> & {{ 7 * 7 }}"
PLOTS = 11
A4_TEXT_PX = 688
SECTIONS = [
    "Production, air and energy",
    "Permeability and episodes of fouling",
    "Fouling against flux, gas, temperature and solids",
    "Changes of settings",
    "Chemical cleans",
    "Instruments",
    "Recommended settings",
    "Forecast",
    "Data quality",
    "Resistance split by cycle",
    "Model fit and residuals",
]


def test_the_mines_log_gives_a_full_report_that_needs_nothing_else(visit, shared, tmp_path):
    rig = MINES_RIG.read_text(encoding="utf-8")
    (tmp_path / "rig.toml").write_text(rig.replace("Mines, train 1", NAME), encoding="utf-8")
    log = shared / "data" / "mines-2010-train1.csv"
    done = run_mbrctl("report", "rig.toml", log, "--out", "report.html", cwd=tmp_path)
    assert "43,552 samples over 31 d" in done.stdout
    assert (tmp_path / "report.html").stat().st_size < 6_000_000
    with visit(tmp_path.as_uri(), "/report.html", zone="America/Denver") as page:
        assert page.inner_text("h1") == f"Fouling report: {NAME}"
        assert page.locator("h2").all_inner_texts() == SECTIONS
        assert page.locator("figure").count() == PLOTS
        for figure in page.locator("figure").all():
            figure.locator(".scatterlayer .trace path").first.wait_for(state="attached")
        first = "document.querySelector('#plot-signals')._fullLayout.xaxis.range[0]"
        assert page.evaluate(first).startswith("2010-04-10 06:")  # as logged, in any reader's zone
        assert "cannot determine" in page.inner_text("#schedule")
        fouling = page.inner_text("#fouling")
        assert "between 10 April 2010 and 15 April 2010, and was back by 17 April" in fouling
        assert "32 mbar when stopped" in page.inner_text("#instruments")
        assert "9 mbar in standby, beside 90" in page.inner_text("#instruments")
        assert "saving" not in page.inner_text("main")
        assert not page.locator("pre").count()
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        widths = "[...document.querySelectorAll('.main-svg')].map(e => e.clientWidth)"
        assert max(page.evaluate(widths)) <= A4_TEXT_PX
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        page.set_viewport_size({"width": 400, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 400")
