r"""Any text in any PostgreSQL database: a character that its encoding lacks is kept as `\u2013`."""

import re
from typing import Any
from weakref import WeakKeyDictionary

from sqlalchemy import Dialect, Engine, Text, TypeDecorator, event

_ESCAPE = re.compile(r"\\(?:u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")
_narrow_codecs: WeakKeyDictionary[Dialect, str] = WeakKeyDictionary()


def learn_encoding(engine: Engine) -> None:
    """Have each connection, which must begin in UTF-8, go on in the database's own encoding."""

    @event.listens_for(engine, "connect", insert=True)
    def adopt(connection: Any, record: object) -> None:
        encoding = connection.info.parameter_status("server_encoding")
        _narrow_codecs.pop(engine.dialect, None)
        if encoding not in ("UTF8", "SQL_ASCII"):  # SQL_ASCII keeps whatever bytes it is given
            connection.execute("SELECT set_config('client_encoding', %s, false)", [encoding])
            connection.commit()
            _narrow_codecs[engine.dialect] = connection.info.encoding


class AnyText(TypeDecorator[str]):
    """Text that reads back as it was written."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None or not (codec := _narrow_codecs.get(dialect)):
            return value
        value = _ESCAPE.sub(lambda found: _escaped("\\") + found[0][1:], value)
        return "".join(each if _fits(each, codec) else _escaped(each) for each in value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None or dialect not in _narrow_codecs:
            return value
        return _ESCAPE.sub(lambda found: chr(int(found[0][2:], 16)), value)


def _fits(character: str, codec: str) -> bool:
    return character.encode(codec, "ignore").decode(codec, "ignore") == character


def _escaped(character: str) -> str:
    return f"\\u{ord(character):04x}" if ord(character) < 0x10000 else f"\\U{ord(character):08x}"
