import ipaddress
import socket
import ssl
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from api import listener
from controller.errors import InputError
from tests.api.rigs import SIGNED_IN, make_rig, parked
from tests.support import ROOT, wait_until


def connect(api):
    return socket.create_connection(("127.0.0.1", api.http.base_url.port), timeout=60)


def write_certificate(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=test")
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1)
    builder = builder.not_valid_before(now - timedelta(1)).not_valid_after(now + timedelta(1))
    certificate = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / "api.crt").write_bytes(certificate.public_bytes(pem))
    (folder / "api.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )


def test_a_port_in_use_is_named_with_the_remedy(api, tmp_path):
    port = api.http.base_url.port
    rig = make_rig(tmp_path, api={"listen": f"127.0.0.1:{port}"})
    with pytest.raises(InputError, match=f"port {port} is already in use.*api.listen"), parked(rig):
        pass


def test_closing_ends_the_streams_and_frees_the_port(api, tmp_path):
    with api.http.stream("GET", "/api/v1/stream") as stream, connect(api):
        lines = stream.iter_lines()
        assert next(lines) == "event: status"
        api.server.close()
        assert list(lines)
    rig = make_rig(tmp_path, api={"listen": f"127.0.0.1:{api.http.base_url.port}"})
    with parked(rig) as again:
        assert again.http.get("/healthz").status_code == 200


def test_tls(tmp_path):
    write_certificate(tmp_path)
    rig = make_rig(tmp_path, api={"tls_certificate": "api.crt", "tls_key": "api.key"})
    with parked(rig, ssl.create_default_context(cafile=tmp_path / "api.crt")) as api:
        assert api.server.url.startswith("https://")
        assert api.http.get("/api/v1/access", headers=SIGNED_IN).json()["signed_in"]


@pytest.mark.parametrize("key", ["absent.key", "token.txt", None])
def test_an_unusable_tls_key_is_named(tmp_path, key):
    write_certificate(tmp_path)
    rig = make_rig(tmp_path, api={"tls_certificate": "api.crt", "tls_key": key})
    with pytest.raises(InputError, match=r"api\.tls_key must be a PEM pair"), parked(rig):
        pass


def test_streams_are_limited_and_a_place_comes_free(tmp_path):
    with parked(make_rig(tmp_path, api={"max_streams": 1})) as api:

        def open_stream():
            with api.http.stream("GET", "/api/v1/stream") as reply:
                return reply.status_code

        with api.http.stream("GET", "/api/v1/stream") as first:
            assert first.headers["Content-Type"].startswith("text/event-stream")
            second = api.http.get("/api/v1/stream")
        assert second.status_code == 429
        assert "api.max_streams" in second.json()["detail"]
        wait_until(lambda: open_stream() == 200)


def test_connections_are_limited(api, monkeypatch):
    monkeypatch.setattr(listener, "MOST_CONNECTIONS", 3)
    with ExitStack() as stack:
        *_, last = [stack.enter_context(connect(api)) for _ in range(4)]
        assert last.recv(100).startswith(b"HTTP/1.1 429")
    wait_until(lambda: api.http.get("/healthz").status_code == 200)


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_client_too_many_that_sends_its_request_reads_429(api, monkeypatch, method):
    monkeypatch.setattr(listener, "MOST_CONNECTIONS", 2)
    with connect(api), connect(api) as second:
        for _ in range(20):
            reply = api.http.request(method, "/api/v1/logbook", content=b" " * 300_000)
            assert reply.status_code == 429
            assert "Too many connections" in reply.json()["detail"]
        with connect(api) as lingering:
            assert lingering.recv(100).startswith(b"HTTP/1.1 429")
            second.close()
            wait_until(lambda: api.http.get("/healthz").status_code == 200)


def test_closing_does_not_wait_for_a_request_that_is_never_answered(api, caplog):
    def submit(request):
        taken.set_running_or_notify_cancel()
        return taken

    taken, api.loop.submit = Future(), submit
    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(api.http.post, "/api/v1/backwash", headers=SIGNED_IN)
        wait_until(taken.running)
        api.server.close()
        assert isinstance(asking.exception(), httpx.TransportError)
    assert not caplog.text


@pytest.mark.parametrize("sent", [b"", b"GET /healthz HTTP/1.1\r\nHost: loc"])
def test_a_client_that_never_finishes_asking_is_dropped(api, monkeypatch, sent):
    monkeypatch.setattr(listener, "PATIENCE_S", 0.3)
    with connect(api) as client:
        client.sendall(sent)
        assert client.recv(100) == b""


def test_a_client_that_stops_reading_is_dropped(api, monkeypatch):
    def is_dropped():
        try:
            client.sendall(b"GET /page/plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n")
        except ConnectionError:
            return True
        return False

    monkeypatch.setattr(listener, "PATIENCE_S", 0.3)
    with connect(api) as client:
        wait_until(is_dropped)


def test_the_pages_files_are_served_and_nothing_else(api):
    script = api.http.get("/page/js/main.js")
    assert script.headers["Content-Type"].startswith("text/javascript")
    again = api.http.get("/page/js/main.js", headers={"If-None-Match": script.headers["ETag"]})
    assert again.status_code == 304
    assert "plotly.js v" in api.http.get("/page/plotly.js").text[:100]
    assert api.http.get("/page/%2e%2e/settings.py").status_code == 404


def test_serving_imports_no_plotting_or_numerical_library():
    code = (
        "import sys, api.server, api.routes.page as page; page.page_routes();"
        "print(*{'plotly', 'numba', 'scipy', 'polars'} & sys.modules.keys())"
    )
    assert not subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip()
