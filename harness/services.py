"""Running `mbrctl` in processes of its own."""

import json
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx
from prometheus_client.parser import text_string_to_metric_families

MBRCTL = [sys.executable, "-m", "mbrctl"]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def write_rig_file(path: Path, table: Mapping[str, Any]) -> Path:
    path.write_text("\n".join(_toml_lines(table)), encoding="utf-8")
    return path


def _toml_lines(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _toml_lines(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {json.dumps(value)}"


@contextmanager
def mbrctl_process(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen([*MBRCTL, *arguments], stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def wait_until_ready(http: httpx.Client) -> None:
    for _ in range(1200):
        try:
            if http.get("/readyz").is_success:
                return
        except httpx.ConnectError:
            pass
        time.sleep(0.1)
    raise RuntimeError("the service did not become ready")


def metrics(http: httpx.Client) -> dict[str, float]:
    families = text_string_to_metric_families(http.get("/metrics").text)
    return {sample.name: sample.value for family in families for sample in family.samples}
