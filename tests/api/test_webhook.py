import json
import logging
import os
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from pydantic import SecretStr

from api import webhook
from controller.records import Event, EventKind, Severity
from harness.services import free_port
from tests.api.rigs import running
from tests.support import wait_until

HANG_UP = 0


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.bodies.append(body | {"by_proxy": self.path.startswith("http://")})
        self.server.answering.wait()
        if status := self.server.statuses.pop(0) if self.server.statuses else 204:
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setattr(webhook, "RETRY_PAUSES_S", (0.01,) * 3)
    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.bodies, server.statuses, server.answering = [], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/hush?key=hush"
        server.answering.set()
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.answering.set()
        server.shutdown()


@pytest.fixture
def hook(receiver):
    with closing(webhook.Webhook(SecretStr(receiver.url), "train 1")) as hook:
        yield hook


def record_of(*subjects, kind=EventKind.ALARM_RAISED):
    events = [Event(0.0, kind, "Too high.", subject, Severity.CRITICAL) for subject in subjects]
    return SimpleNamespace(events=events)


def test_alarms_are_retried_in_order_under_one_id(receiver, hook):
    receiver.statuses += [HANG_UP, 503, 429]
    hook.publish(record_of("ignored", kind=EventKind.NOTE))
    hook.publish(record_of("first", "second"))
    wait_until(lambda: len(receiver.bodies) == 5)
    assert [body["subject"] for body in receiver.bodies] == ["first"] * 4 + ["second"]
    assert len({body["id"] for body in receiver.bodies}) == 2
    assert receiver.bodies[0]["text"] == "train 1: critical alarm raised. Too high."
    assert hook.lost == 0


@pytest.mark.parametrize("statuses", [[500] * 4, [HANG_UP] * 4, [404], [307]])
def test_a_failure_is_counted_and_logged_without_the_url(receiver, hook, caplog, statuses):
    caplog.set_level(logging.DEBUG)
    receiver.statuses += statuses
    hook.publish(record_of("tmp-trip"))
    wait_until(lambda: "missed the alarm tmp-trip" in caplog.text)
    assert (hook.lost, len(receiver.bodies)) == (1, len(statuses))
    assert "hush" not in caplog.text


def test_a_silent_receiver_holds_up_nothing_and_the_queue_is_bounded(receiver, hook, monkeypatch):
    monkeypatch.setattr(webhook, "_MOST_WAITING", 5)
    receiver.answering.clear()
    hook.publish(record_of("first"))
    wait_until(lambda: receiver.bodies)
    hook.publish(record_of(*"abcdefgh"))
    assert hook.lost == 3
    receiver.answering.set()
    wait_until(lambda: len(receiver.bodies) == 6)


@pytest.mark.parametrize(
    ("variables", "by_proxy", "logged"),
    [
        ({"HTTP_PROXY": "{live}"}, True, ""),
        ({"HTTP_PROXY": "{live}", "ALL_PROXY": "socks5://{dead}", "NO_PROXY": "[::,:a:"}, True, ""),
        ({"HTTP_PROXY": "{live}", "NO_PROXY": "other, 127.0.0.1"}, False, ""),
        ({"HTTP_PROXY": "ftp://{dead}", "ALL_PROXY": "http://{live}"}, True, "HTTP_PROXY"),
        ({"ALL_PROXY": "socks5://{dead}"}, False, "ALL_PROXY"),
        ({"ALL_PROXY": "socks4://me:hush@{dead}"}, False, "ALL_PROXY"),
        ({"HTTP_PROXY": "http://me:hush@127.0.0.1:port"}, False, "HTTP_PROXY"),
        ({"HTTP_PROXY": "https://me:hush@{dead}"}, False, "no connection through HTTP_PROXY"),
        ({"SSL_CERT_FILE": "absent.pem"}, False, "SSL_CERT_FILE"),
        ({"SSL_CERT_FILE": __file__}, False, "SSL_CERT_FILE"),
        ({"SSL_CERT_DIR": "absent"}, False, "SSL_CERT_DIR"),
        ({"SSLKEYLOGFILE": "absent/keys"}, False, ""),
    ],
)
def test_no_proxy_or_certificate_variable_keeps_an_alarm_from_a_server_in_reach(
    receiver, monkeypatch, caplog, variables, by_proxy, logged
):
    for name in [n for n in os.environ if n.upper().endswith("_PROXY") or n.startswith("SSL")]:
        monkeypatch.delenv(name)
    places = {"live": f"127.0.0.1:{receiver.server_port}", "dead": f"127.0.0.1:{free_port()}"}
    for name, value in variables.items():
        monkeypatch.setenv(name, value.format(**places))
    with closing(webhook.Webhook(SecretStr(receiver.url), "train 1")) as hook:
        hook.publish(record_of("tmp-trip"))
        assert wait_until(lambda: receiver.bodies)[0]["by_proxy"] is by_proxy
    assert logged in caplog.text if logged else not caplog.text
    assert "hush" not in caplog.text


def test_the_service_sends_its_alarms(receiver, tmp_path):
    with running(tmp_path, api={"webhook_url": receiver.url}) as station:
        station.plc.inject("permit-lost")
        body = wait_until(lambda: [b for b in receiver.bodies if b["subject"] == "pump-held"])[0]
        assert (body["rig"], body["kind"]) == ("train 1", "alarm-raised")
        for path in ("/metrics", "/api/v1/settings", "/api/v1/events", "/api/v1/status"):
            assert "hush" not in station.http.get(path).text
