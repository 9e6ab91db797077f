"""Schemathesis makes requests from the OpenAPI document, and holds each reply against it."""

import subprocess
import sys

from tests.api.rigs import TOKEN, running
from tests.support import wait_until

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
)


def test_no_server_error_and_no_mismatch(tmp_path):
    sections = {
        "rig": {"period": "0.02 s"},
        "policy": {"filter_time": "0.5 s", "backwash_time": "0.5 s"},
    }
    with running(tmp_path, **sections) as station:
        wait_until(lambda: station.get("cycles"))
        command = [
            *(sys.executable, "-m", "schemathesis.cli", "run", f"{station.url}/openapi.json"),
            *("--header", f"Authorization: Bearer {TOKEN}", "--checks", ",".join(CHECKS)),
            *("--seed", "1", "--max-examples", "10", "--generation-database", "none"),
            *("--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"),
            *("--exclude-path", "/api/v1/stream", "--no-color"),  # A stream never ends.
        ]
        done = subprocess.run(command, capture_output=True, cwd=tmp_path, check=False)
        report = done.stdout.decode(errors="replace")
        assert done.returncode == 0, report
        assert "Tested: 25" in report
        assert station.http.get("/healthz").status_code == 200
