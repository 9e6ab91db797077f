from tests.support import run_mbrctl

NAME = "</title></script><img src=x onerror=alert(1)> & {{ 7 * 7 }}"
PLOTS = 8


def test_the_mines_log_gives_a_full_report_that_needs_nothing_else(visit, shared, tmp_path):
    rig = (shared / "examples" / "mines.toml").read_text(encoding="utf-8")
    (tmp_path / "rig.toml").write_text(rig.replace("mines-train-1", NAME), encoding="utf-8")
    log = shared / "data" / "mines-2010-train1.csv"
    done = run_mbrctl("report", "rig.toml", log, "--out", "report.html", cwd=tmp_path)
    assert "43,552 samples over 31 d" in done.stdout
    assert (tmp_path / "report.html").stat().st_size < 6_000_000
    with visit(tmp_path.as_uri(), "/report.html") as page:
        assert page.inner_text("h1") == f"Fouling report: {NAME}"
        assert page.locator("h2").all_inner_texts() == [
            "Data quality",
            "Resistance split by cycle",
            "Chemical cleans",
            "Model fit and residuals",
            "Forecast",
            "Recommended schedule",
        ]
        assert page.locator("figure").count() == PLOTS
        for figure in page.locator("figure").all():
            figure.locator(".scatterlayer .trace path").first.wait_for(state="attached")
        assert "cannot determine" in page.inner_text("#schedule")
        page.set_viewport_size({"width": 400, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 400")
