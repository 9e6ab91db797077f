"""The whole service asks a PLC for a maintenance clean."""

import asyncio
import json
from dataclasses import replace

import pytest

from mbrctl import VirtualPlc, make_plant, rig_for
from mbrctl.service.serving import serve
from mbrctl.service.state_files import StateFiles
from simulator.plants.base import Recipe
from simulator.server import Address, serve_plc
from simulator.tags import plc_table


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
async def test_the_request_is_on_the_disk_first_and_is_written_once(protocol, tmp_path):
    plant = make_plant("field", flaws="none", tank=False)
    plant.sheet = replace(plant.sheet, maintenance_clean=Recipe(120, 0.4))
    plc, written, saved, stop = VirtualPlc(plant), [], [], asyncio.Event()
    write = plc.write

    def write_late(command):
        """It takes three heartbeats to begin."""
        if command.chemical_clean is not None:
            written.append(command.chemical_clean)
        if command.chemical_clean:
            saved.append(json.loads(StateFiles.of(rig).holds[0].read_text()))
            plc.inject("chemical-clean", at="30 s", duration="2 min")
        write(command._replace(chemical_clean=None))

    def note(record):
        if any(event.kind == "cleaning" for event in record.events) or plc.time_s > 30_000:
            stop.set()

    plc.write = write_late
    address = {protocol: Address("127.0.0.1", 0)}
    async with serve_plc(plc, **address, lockstep=True, period_s=10.0) as served:
        url, also = served.modbus_url or served.opcua_url, ["chemical_cleaning", "chemical_clean"]
        rig = rig_for(
            plant,
            tmp_path,
            rig={"period": "10 s"},
            plc=plc_table(url, "command", "lockstep", also) | {"timeout": "60 s"},
            api={"listen": "127.0.0.1:0"},
            chemical_cleaning={"maintenance": {"duration": "2 min", "interval": ["5 min"] * 2}},
        )
        await serve(rig, stop, on_record=note)
    assert (written.count(True), written[0], written[-1]) == (1, False, False)
    assert [(holds["awaits_clean"], holds["since_clean_s"]) for holds in saved] == [(True, 0)]
    assert len(plc.cleans) == 1
