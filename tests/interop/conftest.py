"""Servers that we did not write. `.ci/install-peers` installs them."""

import json
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from harness.services import free_port
from mbrctl.commands.certificate import certificate
from tests.support import background, require, wait_until

PEERS = Path(__file__).parent / "peers"
HEADERS = Path("/usr/include/modbus")
REMEDY = "is not installed; run .ci/install-peers"


@contextmanager
def peer(*command, ready):
    """Yields the first line of its output that starts with `ready`."""
    with background(*command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        line = next((line for line in process.stdout if line.startswith(ready)), None)
        assert line, f"{command[0]} ended before it was ready"
        yield line


@pytest.fixture(scope="session")
def node():
    """The command that runs one of our scripts."""
    has_library = (PEERS / "node_modules" / "node-opcua").is_dir()
    require(shutil.which("node") and has_library, f"node-opcua {REMEDY}")
    return lambda script: ["node", PEERS / script]


@pytest.fixture(scope="package")
def node_opcua(node, tmp_path_factory):
    """The `[plc]` keys of a plain and of an encrypted server, and the folder of their files."""
    folder, ports = tmp_path_factory.mktemp("opcua"), (free_port(), free_port())
    certificate(folder)
    (folder / "password").write_text("sésame 42\n", encoding="utf-8")
    with peer(*node("opcua_server.js"), *ports, folder, folder / "client.der", ready="{") as line:
        plain, secure = ({"url": f"opc.tcp://127.0.0.1:{port}"} for port in ports)
        secure |= {
            "certificate": "client.der",
            "private_key": "client-key.pem",
            "server_certificate": json.loads(line)["certificate"],
            "username": "ops",
            "password_file": "password",
        }
        yield SimpleNamespace(folder=folder, plain=plain, secure=secure)


@pytest.fixture(scope="session")
def libmodbus_server(tmp_path_factory):
    require(shutil.which("cc") and HEADERS.is_dir(), f"libmodbus or a C compiler {REMEDY}")
    program, source = tmp_path_factory.mktemp("libmodbus") / "server", PEERS / "modbus_server.c"
    subprocess.run(["cc", "-Wall", f"-I{HEADERS}", source, "-o", program, "-lmodbus"], check=True)
    return program


@pytest.fixture
def libmodbus(libmodbus_server, tmp_path):
    """A function that starts the server for one scheme, and gives the `[plc]` keys for it."""

    def start(scheme):
        port, ours, theirs = free_port(), tmp_path / "ours", tmp_path / "theirs"
        keys = {"url": f"{scheme}://127.0.0.1:{port}", "device": 7}
        if scheme != "modbus":
            require(shutil.which("socat"), f"socat {REMEDY}")
            our_end = f"tcp-listen:{port},bind=127.0.0.1,reuseaddr,fork,nodelay"
            if scheme == "modbus-rtu":
                our_end = f"pty,raw,echo=0,link={ours}"
                keys |= {"url": f"modbus-rtu://{ours}", "baud": 115200, "parity": "none"}
            stack.enter_context(
                background("socat", "-t0", f"pty,raw,echo=0,link={theirs}", our_end)
            )
            wait_until(theirs.exists)
        where = port if scheme == "modbus" else theirs
        stack.enter_context(peer(libmodbus_server, where, ready="ready"))
        return keys

    with ExitStack() as stack:
        yield start
