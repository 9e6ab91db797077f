"""`init`, `browse`, `check` and `certificate`, against the simulator."""

import os
import re

import pytest
from cryptography import x509

from controller.errors import InputError, LinkError, MbrctlError
from controller.signals import Authority
from harness.services import free_port
from mbrctl.commands.browse import browse
from mbrctl.commands.certificate import certificate
from mbrctl.commands.check import check
from mbrctl.commands.init import init
from mbrctl.commissioning.columns import printable
from mbrctl.commissioning.rig_kinds import RIG_KINDS
from mbrctl.rigfile import load_rig
from mbrctl.simulated.testing import serve_virtual_plc
from simulator.plants.ellouze import EllouzePlant
from simulator.plc import VirtualPlc
from tests.support import run_mbrctl


@pytest.fixture(scope="module", params=["modbus", "opcua"])
def served(request):
    with serve_virtual_plc(VirtualPlc(EllouzePlant()), request.param, strict=True) as served:
        yield served


@pytest.fixture
def rig(served, tmp_path, monkeypatch):
    monkeypatch.setattr("mbrctl.commissioning.survey._INTERVAL_S", 0.1)
    init(tmp_path / "rig.toml", served.url)
    return tmp_path / "rig.toml"


def edit(path, pattern, replacement):
    path.write_text(re.sub(pattern, replacement, path.read_text(encoding="utf-8")), "utf-8")


def test_init_then_check_has_the_documented_exit_statuses(tmp_path):
    url = f"modbus://127.0.0.1:{free_port()}"
    run_mbrctl("init", "--url", url, cwd=tmp_path)
    assert (
        f"{url}: the connection was refused"
        in run_mbrctl("check", "rig.toml", cwd=tmp_path, status=1).stderr
    )
    edit(tmp_path / "rig.toml", '"mbar"', '"LMH"')
    assert "plc.tags.tmp.unit" in run_mbrctl("check", "rig.toml", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("url", ["modbus-rtu://COM3", "modbus-rtu-tcp://gate", "opc.tcp://[::1]/a"])
def test_what_init_writes_loads_and_only_observes(tmp_path, url):
    path = tmp_path / "train 'é' 1.toml"
    init(path, url)
    rig = load_rig(path)
    assert (rig.rig.name, rig.plc.authority) == ("train 'é' 1", Authority.OBSERVE)


@pytest.mark.parametrize("url", ["modbus://a", "opc.tcp://a"])
@pytest.mark.parametrize("kind", RIG_KINDS)
def test_each_kind_of_rig_loads_as_written_and_with_its_outputs(tmp_path, kind, url):
    init(path := tmp_path / "rig.toml", url, kind)
    rig = load_rig(path)
    assert not list(rig.plc.unmet_needs(rig))
    assert ("tmp" in rig.plc.tags, rig.bounds().cleans) == (kind != "fixed-head",) * 2
    assert bool(rig.bounds().backwash_every) == (kind == "mixed-cycle")
    edit(path, r"(?m)^# (\w+ = \{)", r"\1")
    edit(path, 'authority = "observe"', 'authority = "command"')
    plc = load_rig(path).plc
    assert "command" in plc.authorised_outputs
    assert ({"gas", "gas_setpoint", "level"} <= plc.tags.keys()) == bool(rig.rig.gas)


def test_init_lists_its_kinds(tmp_path):
    with pytest.raises(InputError, match="choose from simulator, flat-sheet"):
        init(tmp_path / "rig.toml", kind="ceramic")


def test_init_never_overwrites(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_bytes(b"mine")
    for target, url in (
        (path, "modbus://a"),
        (tmp_path / "no" / "b", "modbus://a"),
        (tmp_path / "c", "a"),
    ):
        with pytest.raises(InputError):
            init(target, url)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"mine"]


def test_check_passes_with_every_commented_tag_switched_on_and_writes_nothing(served, rig, capsys):
    edit(rig, r"(?m)^# (\w+ = \{)", r"\1")
    edit(rig, 'authority = "observe"', 'authority = "command"')
    edit(rig, "# token_file", "token_file")
    rig.with_name("token.txt").write_text("sesame")
    writes = []
    served.plc.write = writes.append
    check(rig)
    shown = capsys.readouterr().out
    assert re.search(r"(?m)^flux .* 9\.756 +9\.756 LMH$", shown)
    assert "clean_time_setpoint" in shown
    assert "Every tag reads" in shown
    assert not writes


def test_check_fails_on_a_tag_that_cannot_be_read(rig, capsys):
    edit(rig, r'"ir:4"|(?<=s=)temperature', lambda old: '"ir:40"' if ":" in old[0] else "heat")
    with pytest.raises(MbrctlError, match="cannot be used: temperature") as raised:
        check(rig)
    assert not isinstance(raised.value, InputError)
    assert "error: temperature: " in capsys.readouterr().out


@pytest.mark.parametrize("served", ["opcua"], indirect=True)
def test_check_finds_a_read_only_output_without_writing(rig):
    edit(rig, r"# (filter_time_setpoint = .*s=)filter_time_setpoint", r"\1gas")
    edit(rig, 'authority = "observe"', 'authority = "setpoints"')
    with pytest.raises(MbrctlError, match="cannot be used: filter_time_setpoint"):
        check(rig)


def test_browse_shows_the_flux_while_the_tags_are_still_wrong(served, rig, capsys):
    edit(rig, '"mbar"', '"furlong"')
    browse(str(rig))
    row = r"ir:2 \(30003\) +411C +16668 +16668 +9\.756 +3\.8\d+e-24"
    if served.url.startswith("opc"):
        row = r"flux +nsu=urn:mbrctl:sim;s=flux +Float +read +9\.756"
    assert re.search(row, capsys.readouterr().out)


def test_browse_keeps_to_its_count_and_names_a_wrong_start(served, capsys):
    browse(served.url, count=1)
    assert len(capsys.readouterr().out.splitlines()) == (2 if served.url.startswith("opc") else 3)
    with pytest.raises(InputError, match="is not a"):
        browse(served.url, "tmp")
    with pytest.raises((InputError, LinkError), match=r"no such node|has none of 16"):
        browse(served.url, "ns=2;s=none" if served.url.startswith("opc") else "hr:65530")


def test_a_plcs_text_cannot_steer_the_terminal():
    assert printable("é\x1b[2J\n") == r"é\x1b[2J\n"


def test_certificate_makes_a_private_pair_once(tmp_path):
    certificate(tmp_path, uri="urn:plant:mbrctl", days=30)
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    names = x509.load_der_x509_certificate(files["client.der"]).extensions
    uris = names.get_extension_for_class(x509.SubjectAlternativeName).value
    assert uris.get_values_for_type(x509.UniformResourceIdentifier) == ["urn:plant:mbrctl"]
    assert os.name == "nt" or (tmp_path / "client-key.pem").stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="exists"):
        certificate(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files


def test_certificate_writes_nothing_for_a_server_without_one(served, tmp_path):
    with pytest.raises(MbrctlError, match="no certificate"):
        certificate(tmp_path, server=served.url)
    assert not list(tmp_path.iterdir())
