"""The least that a Modbus TCP server can be, so that a tick's time is nearly all the client's.

It serves the simulator's register map in lockstep, to one client after another, and each finds a
new membrane. It needs only the standard library, and prints its URL when it is ready.
"""

import math
import random
import socket
import struct
from itertools import cycle

_READ_INPUT, _WRITE = 4, 16
_FILTER, _BACKWASH = 1, 2
_REQUEST = struct.Struct(">7xBHH")  # function, first register, count
_REPLY = struct.Struct(">4sHBBB")  # ids, length, device, function, bytes of data
_INPUTS = struct.Struct(">4f2Hd2H")
_OUTPUTS = struct.Struct(">H2fH")

# The pilot of Ellouze et al. (2023) at 20 °C, with each resistance as the TMP that a flux needs.
_PERIOD_S = 1.0
_MEMBRANE_MBAR_PER_LMH = 4.98
_FIRST_CAKE_MBAR_PER_LMH = 3.37
_GROWTH_PER_LMH_S = 3.41e-4
_KEPT_IN_BACKWASH = math.exp(-4.9e-3 * _PERIOD_S)
_BACKWASH_LMH = 20.376
_TMP_NOISE_MBAR, _FLUX_NOISE_LMH = 0.5, 0.03
_NOISE = [random.Random(seed).gauss() for seed in range(10_007)]


class _Plant:
    """Advances one period each time the heartbeat changes."""

    def __init__(self) -> None:
        self.holding = bytearray(_OUTPUTS.size)
        self.inputs = b""
        self._cake = _FIRST_CAKE_MBAR_PER_LMH
        self._heartbeat: int | None = None
        self._ticks = 0
        self._noise = cycle(_NOISE)
        self.obey()

    def obey(self) -> None:
        phase, flux_lmh, gas_m_h, heartbeat = _OUTPUTS.unpack(self.holding)
        if heartbeat == self._heartbeat:
            return
        self._heartbeat, self._ticks = heartbeat, self._ticks + 1
        if phase == _FILTER:
            self._cake += _GROWTH_PER_LMH_S * flux_lmh * _PERIOD_S / (1.0 + gas_m_h)
        elif phase == _BACKWASH:
            self._cake, flux_lmh = self._cake * _KEPT_IN_BACKWASH, -_BACKWASH_LMH
        else:
            flux_lmh = 0.0
        tmp_mbar = flux_lmh * (_MEMBRANE_MBAR_PER_LMH + self._cake)
        self.inputs = _INPUTS.pack(
            tmp_mbar + _TMP_NOISE_MBAR * next(self._noise),
            flux_lmh + _FLUX_NOISE_LMH * next(self._noise),
            20.0 + 0.02 * next(self._noise),
            gas_m_h, phase, 1, self._ticks * _PERIOD_S, 1, self._ticks % 65536,
        )  # fmt: skip


def _serve(client: socket.socket) -> None:
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    plant = _Plant()
    while request := client.recv(260):  # on loopback, a request arrives whole
        function, first, count = _REQUEST.unpack_from(request)
        span = slice(2 * first, 2 * (first + count))
        if function == _WRITE:
            plant.holding[span] = request[_REQUEST.size + 1 :]
            plant.obey()
            client.send(request[:4] + b"\0\6" + request[6 : _REQUEST.size])
        else:
            data = (plant.inputs if function == _READ_INPUT else plant.holding)[span]
            header = _REPLY.pack(request[:4], len(data) + 3, request[6], function, len(data))
            client.send(header + data)


def main() -> None:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        print(f"modbus://127.0.0.1:{listener.getsockname()[1]}", flush=True)
        while True:
            with listener.accept()[0] as client:
                _serve(client)


if __name__ == "__main__":
    main()
