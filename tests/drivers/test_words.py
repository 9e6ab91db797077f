"""Bits in a shared word, BCD, and tags on several devices."""

import pytest

from controller.errors import WriteRefusedError
from controller.settings.units import LMH
from controller.signals import BACKWASH, FILTER, STOP, Command
from tests.drivers.devices import ModbusDevice, reading_from

on_modbus = pytest.mark.parametrize("back_end", ["modbus", "modbus-rtu-tcp"])


def share_word(plc, kind, value, **keys):
    plc.map("command", kind, value)
    word = plc.tags.pop("command") | keys
    plc.tags |= {"run": word | {"bit": 0}, "reverse": word | {"bit": 15}}
    plc.tags["heartbeat"] = word | {"bit": 3}


@pytest.mark.parametrize("has_masks", [True, False])
@pytest.mark.parametrize("kind", ["uint16", "int16"])
async def test_only_our_bits_of_a_shared_word_change(plc, kind, has_masks):
    share_word(plc, kind, 0)
    plc.has_masks = has_masks
    driver = await plc.commander()
    for theirs, phase, ours in ((0x7FF6, BACKWASH, 0x8009), (0x52, FILTER, 1), (0x100, STOP, 8)):
        plc.set("command", plc.get("command") & ~0x7FF6 | theirs)
        await driver.write(Command(phase, heartbeat=1))
        assert plc.get("command") % 2**16 == theirs | ours
        await driver.close()
        assert (await reading_from(driver)).outputs.phase is phase


async def test_a_command_can_be_some_bits_of_a_word(plc):
    plc.map("command", "uint16", 0xABCD, mask=0x30, codes={"stop": 0, "filter": 16, "backwash": 32})
    driver = await plc.commander()
    for phase, word in ((FILTER, 0xABDD), (BACKWASH, 0xABED), (STOP, 0xABCD)):
        await driver.write(Command(phase, 20 * LMH, heartbeat=1))
        assert plc.get("command") == word


@on_modbus
async def test_a_mask_write_never_sends_the_other_bits_and_can_be_insisted_on(plc):
    plc.unmap("flux_setpoint")
    share_word(plc, "uint16", 0x1234, order="BADC")
    driver = await plc.commander(mask_write=True)
    plc.requests.clear()
    await driver.write(Command(FILTER))
    assert (plc.get("command"), {request[0] for request in plc.requests}) == (0x1334, {22})
    plc.has_masks = False
    with pytest.raises(WriteRefusedError, match="illegal function"):
        await driver.write(Command(STOP))


@pytest.mark.parametrize("back_end", ["opc.tcp"])
@pytest.mark.parametrize("kind", ["uint8", "float32"])
async def test_a_node_without_the_bit_is_never_written(plc, kind):
    share_word(plc, kind, 0)
    with pytest.raises(WriteRefusedError, match="has no bit"):
        await (await plc.commander()).write(Command(BACKWASH, heartbeat=1))
    assert not plc.write_attempts


async def test_bcd_is_read_and_written_within_its_digits(plc):
    plc.map("tmp", "uint16", 0x0765, type="bcd16", unit="mbar", scale=0.1)
    plc.map("counter", "int32", 0x12345678, type="bcd32")
    plc.map("flux_setpoint", "uint16", type="bcd16", unit="LMH", scale=0.01)
    driver = await plc.commander()
    for lmh, word, received in ((18.25, 0x1825, 18.25), (150, 0x9999, 99.99)):
        await driver.write(Command(FILTER, lmh * LMH))
        await driver.close()
        reading = await reading_from(driver)
        assert plc.get("flux_setpoint") == word
        assert reading.outputs.flux_m_s == pytest.approx(received * LMH)
    assert (reading.tmp_pa, reading.counter) == (pytest.approx(7650), 12345678)
    plc.set("tmp", 0x12AF)
    assert "0x12AF is not BCD" in (await driver.read()).faults["tmp"]


def second_device(plc):
    other = plc.others[7] = ModbusDevice()
    other.map("flow", "float32", 50.0, unit="L/h", device=7)
    other.map("flux_setpoint", "float32", unit="LMH", device=7)
    plc.unmap("flux")
    plc.tags |= other.tags
    return other


@on_modbus
async def test_a_tag_can_be_on_another_device_at_the_same_address(plc):
    other = second_device(plc)
    driver = await plc.commander()
    await driver.write(Command(FILTER, 18 * LMH, heartbeat=5))
    reading = await driver.read()
    assert (reading.tmp_pa, reading.flux_m_s) == pytest.approx((8000, 25 * LMH))
    assert other.writes == [{"flux_setpoint": pytest.approx(18)}]
    assert plc.writes == [{"command": 1}, {"heartbeat": 5}]


@on_modbus
async def test_a_silent_instrument_spoils_only_its_own_tags_and_is_left_to_rest(
    plc, clock, monkeypatch
):
    monkeypatch.setattr("drivers.modbus.asides.monotonic", lambda: clock.now_s)
    meter = plc.others[9] = ModbusDevice()
    meter.map("pump_power", "uint16", 40, unit="W", device=9)
    meter.map("oxygen", "uint16", 2, device=9)
    plc.tags |= meter.tags
    plc.tamper = lambda request, reply: None if meter.requests and reply[-1] in (2, 40) else reply
    driver = await plc.commander(timeout="0.8 s")
    for count in range(1, 8):
        reading = await driver.read()
        assert (reading.tmp_pa, reading.extras) == (8000, {"oxygen": None})
        assert list(reading.faults) == ["pump_power"]
        await driver.write(Command(FILTER, heartbeat=count))
    assert (len(meter.requests), plc.accepted) == (4, 1)
    plc.tamper = lambda request, reply: reply
    clock.now_s += 1
    reading = await driver.read()
    assert (reading.pump_power_w_m2, reading.extras, reading.faults) == (20, {"oxygen": 2}, {})


@on_modbus
async def test_a_device_failure_on_the_users_own_tag_is_no_lost_link(plc):
    plc.map("oxygen", "uint16", 77)
    plc.tamper = lambda request, reply: b"\x84\x04" if reply[-1] == 77 else reply
    reading = await plc.driver().read()
    assert (reading.tmp_pa, reading.extras, reading.faults) == (8000, {"oxygen": None}, {})


@pytest.mark.parametrize("back_end", ["modbus", "opc.tcp"])
@pytest.mark.parametrize("lag", [1, 2])
async def test_a_copy_that_lags_undoes_none_of_our_bits(plc, lag):
    plc.map("copy", "uint16", 0x50)
    share_word(plc, "uint16", 0x50, readback=plc.tags.pop("copy")["address"])
    plc.has_masks = False
    driver, words = await plc.commander(), [0x50]
    for phase in (FILTER, FILTER, STOP, FILTER, STOP, STOP, BACKWASH, STOP, STOP):
        await driver.write(Command(phase, heartbeat=1))
        words.append(plc.get("command"))
        assert words[-1] & ~8 == 0x50 | {FILTER: 1, BACKWASH: 0x8001, STOP: 0}[phase]
        plc.set("copy", words[-lag])
        await driver.read()


@on_modbus
async def test_the_heartbeat_does_not_restore_a_request_that_the_plc_took(plc):
    share_word(plc, "uint16", 0)
    plc.tags["backwash_run"] = plc.tags.pop("reverse") | {"one_shot": True}
    plc.has_masks = False
    plc.tamper = lambda request, reply: plc.set("command", plc.get("command") & 0x7FFF) or reply
    await (await plc.commander()).write(Command(BACKWASH, heartbeat=1))
    assert [write["command"] for write in plc.writes] == [0x8000, 8]


@on_modbus
async def test_a_chemical_clean_that_the_plc_took_from_a_shared_word_is_asked_for_once(plc):
    share_word(plc, "uint16", 0)
    plc.tags["chemical_clean"] = plc.tags["run"] | {"bit": 2}
    plc.tags["chemical_cleaning"] = plc.tags["run"] | {"bit": 5}
    plc.has_masks = False
    plc.tamper = lambda request, reply: plc.set("command", plc.get("command") & ~4) or reply
    driver = await plc.commander()
    for beat in range(1, 5):
        await driver.write(Command(FILTER, heartbeat=beat, chemical_clean=True))
        await driver.read()
    assert sum(bool(write.get("command", 0) & 4) for write in plc.writes) == 1
