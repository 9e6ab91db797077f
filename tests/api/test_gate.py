import logging

import pytest
from hypothesis import given
from hypothesis import strategies as st

from api.access import Access
from api.settings import ApiSettings
from tests.api.rigs import SIGNED_IN, TOKEN, make_rig, parked

CHANGES = [
    ("POST", "/api/v1/mode"),
    ("POST", "/api/v1/backwash"),
    ("POST", "/api/v1/alarms/tmp-trip/ack"),
    ("POST", "/api/v1/experiments"),
    ("POST", "/api/v1/experiments/stop"),
    ("POST", "/api/v1/logbook"),
    ("PATCH", "/api/v1/settings"),
]
OPEN_ROUTES = ("/", "/docs", "/healthz", "/page/js/main.js", "/api/v1/access")


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    rig = make_rig(tmp_path_factory.mktemp("gate"), api={"allowed_hosts": ["MBR1.example"]})
    with parked(rig) as api:
        yield api.http


def test_these_tests_know_every_change(http):
    paths = http.get("/openapi.json").json()["paths"]
    found = {
        (method.upper(), path.replace("{id}", "tmp-trip"))
        for path, methods in paths.items()
        for method in methods.keys() - {"get"}
    }
    assert found == set(CHANGES)


@pytest.mark.parametrize(("method", "path"), CHANGES)
@pytest.mark.parametrize("authorization", [None, "Bearer", "Bearer wrong", f"Basic {TOKEN}", TOKEN])
def test_a_wrong_token_is_refused_before_the_body_is_read(http, method, path, authorization):
    headers = {"Authorization": authorization} if authorization else {}
    reply = http.request(method, path, headers=headers, content="{" * 20_000)
    assert reply.status_code == 401
    assert reply.headers["WWW-Authenticate"] == "Bearer"
    assert TOKEN not in reply.text


@given(st.text())
def test_only_the_token_is_admitted(text):
    access = Access(ApiSettings(), TOKEN)
    assert access.admits(f"bearer {TOKEN}")
    assert not access.admits(f"Bearer {text}")
    assert access.admits(f"Bearer {TOKEN}{text}") == (not text.strip())


def test_with_no_token_every_change_is_refused(tmp_path):
    with parked(make_rig(tmp_path, api={"token_file": None})) as api:
        for method, path in CHANGES:
            for headers in ({}, {"Authorization": "Bearer"}, SIGNED_IN):
                reply = api.http.request(method, path, headers=headers)
                assert reply.status_code == 403
                assert "MBRCTL_TOKEN" in reply.json()["detail"]


def test_a_token_given_to_the_server_replaces_the_others(tmp_path):
    with parked(make_rig(tmp_path), token="one-off") as api:
        for token, is_right in (("one-off", True), (TOKEN, False)):
            reply = api.http.get("/api/v1/access", headers={"Authorization": f"Bearer {token}"})
            assert reply.json()["signed_in"] is is_right


def test_reads_can_be_made_to_need_the_token(tmp_path):
    with parked(make_rig(tmp_path, api={"token_for_reads": True})) as api:
        paths = api.http.get("/openapi.json").json()["paths"]
        reads = {path for path in paths if "get" in paths[path]} - {*OPEN_ROUTES, "/readyz"}
        assert {"/metrics", "/api/v1/stream", "/api/v1/export"} < reads
        assert {api.http.get(path).status_code for path in reads} == {401}
        assert {api.http.get(path).status_code for path in OPEN_ROUTES} == {200}
        assert api.http.get("/api/v1/status", headers=SIGNED_IN).status_code == 200


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8000", 200),
        ("[::1]:8000", 200),
        ("mbr1.example", 200),
        ("other.example", 400),
        ("localhost.other.example", 400),
        ("192.0.2.1", 400),
        ("[", 400),
        ("", 400),
    ],
)
def test_the_host_header_is_checked(http, host, status):
    assert http.get("/api/v1/status", headers={"Host": host}).status_code == status


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_another_sites_page_changes_nothing_even_with_the_token(http, headers):
    for method in ("POST", "OPTIONS"):
        reply = http.request(method, "/api/v1/backwash", headers=SIGNED_IN | headers)
        assert reply.status_code == 403
        assert "Access-Control-Allow-Origin" not in reply.headers


@pytest.mark.parametrize("path", [*OPEN_ROUTES, "/absent"])
def test_every_reply_has_a_content_security_policy(http, path):
    policy = http.get(path).headers["Content-Security-Policy"]
    assert "default-src 'self';" in policy
    assert "script-src" not in policy
    assert "frame-ancestors 'none'" in policy


@pytest.mark.parametrize("content", [b" " * 20_000, [b" " * 1000] * 20])
def test_a_large_body_is_refused(http, content):
    reply = http.post("/api/v1/logbook", headers=SIGNED_IN, content=content)
    assert reply.status_code == 413
    assert "16384 bytes" in reply.json()["detail"]


def test_the_token_reaches_no_log(http, caplog):
    with caplog.at_level(logging.DEBUG):
        assert http.post("/api/v1/mode", headers=SIGNED_IN, json={}).status_code == 422
    assert caplog.text
    assert TOKEN not in caplog.text
