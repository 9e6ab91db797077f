"""Writing our bits of a register whose other bits belong to someone else."""

from controller.errors import LinkError, WriteRefusedError
from drivers.modbus.address import Point
from drivers.modbus.blocks import Block, mask_request
from drivers.modbus.connection import ILLEGAL_FUNCTION, Connection, DeviceRefusedError
from drivers.own_bits import OwnBits
from drivers.settings import LinkSettings
from drivers.words import Packing


class SharedWords:
    """By function 22, which cannot disturb the other bits; or else by reading the word first."""

    def __init__(self, connection: Connection, settings: LinkSettings, own: OwnBits) -> None:
        self._connection = connection
        self._settings = settings
        self._own = own
        self._has_masks: dict[int | None, bool] = {}
        """By device, once that has shown."""

    async def write(
        self, name: str, point: Point, readback: Point | None, packing: Packing, number: float
    ) -> None:
        """Raises LinkError."""
        device, is_needed = point.device, readback is None or self._settings.mask_write
        if is_needed or self._has_masks.get(device, self._settings.mask_write is None):
            try:
                await self._connection.ask(mask_request(point, packing.mask, packing.pack(number)))
            except DeviceRefusedError as error:
                if is_needed or error.code != ILLEGAL_FUNCTION:
                    raise
                self._has_masks[device] = False
            except LinkError:
                self._has_masks.setdefault(device, False)  # some ignore what they do not know
                raise
            else:
                self._has_masks[device] = True
                return
        assert readback is not None
        word = await self._read(readback)
        place = self._settings.device if device is None else device, point.address
        changed = packing.pack(number, self._own.restored(place, word))
        if changed != word or self._own.is_change(name, number):
            block = Block({"word": point})
            values = {"word": point.raw_type.wrap(changed)}
            for request in block.write_requests(values, self._settings.write_function):
                await self._connection.ask(request)
        self._own.wrote(name, place, number)

    async def _read(self, point: Point) -> int:
        try:
            reply = await self._connection.ask(Block({"word": point}).read_request)
        except DeviceRefusedError as error:
            raise WriteRefusedError(
                f"the word that holds this bit must be read before it is written, but {error}"
            ) from error
        return int(point.decode(reply[2:])) % 2**16
