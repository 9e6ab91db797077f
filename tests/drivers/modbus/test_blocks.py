import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.modbus.address import ModbusAddress, Point, Table
from drivers.modbus.blocks import Block, plan_reads
from drivers.raw import RAW_TYPES

types = st.sampled_from([RAW_TYPES[name] for name in RAW_TYPES if not name.endswith("int8")])
orders = st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"])
registers = st.builds(
    ModbusAddress,
    st.sampled_from([Table.HOLDING_REGISTER, Table.INPUT_REGISTER]),
    st.integers(0, 300),
)
points = st.builds(Point, registers, types, orders)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("40001", "hr:0 (40001)"),
        ("HR:0x200", "hr:512 (40513)"),
        ("hr:40001", "hr:40001 (440002)"),
        ("365536", "ir:65535 (365536)"),
        ("00001", "co:0 (00001)"),
        ("coil:7", "co:7 (00008)"),
        ("10010", "di:9 (10010)"),
    ],
)
def test_both_notations_are_read_and_shown(text, shown):
    assert str(ModbusAddress.parse(text)) == shown


@pytest.mark.parametrize("text", ["0", "4001", "40000", "20001", "hr:65536", "hr:-1", "mw:3", ""])
def test_an_ambiguous_or_impossible_address_is_refused(text):
    with pytest.raises(ValueError, match=r"not a Modbus address|outside its table"):
        ModbusAddress.parse(text)


def test_a_64_bit_value_reverses_all_four_words():
    point = Point(ModbusAddress.parse("hr:0"), RAW_TYPES["uint64"], "CDAB")
    assert point.decode(bytes.fromhex("0708050603040102")) == 0x0102030405060708


@given(points, st.integers(-(2**24), 2**24))
def test_what_is_written_reads_back(point, number):
    value = point.raw_type.fit(min(max(number, point.raw_type.low), point.raw_type.high))
    block = Block({"tag": point})
    (request,) = block.write_requests({"tag": value}, 16)
    assert dict(block.decode(request.pdu[6:])) == {"tag": value}
    assert point.decode(request.pdu[6:]) == value


@given(st.lists(st.tuples(st.integers(-1, 1), types, orders), min_size=1, max_size=4), st.data())
def test_a_block_decodes_as_its_points_do_with_gaps_and_overlaps_or_none(layout, data):
    tags, end = {}, 1
    for name, (gap, raw_type, order) in enumerate(layout):
        tags[name] = Point(ModbusAddress(Table.INPUT_REGISTER, end + gap), raw_type, order)
        end = tags[name].end
    block = Block(tags)
    reply = data.draw(st.binary(min_size=2 * block.count, max_size=2 * block.count))
    for name, value in block.decode(reply):
        at = 2 * (tags[name].address.offset - block.start.offset)
        assert repr(value) == repr(tags[name].decode(reply[at:]))


@given(st.lists(points, max_size=25), st.integers(0, 20), st.integers(4, 125))
def test_blocks_cover_each_tag_once_within_the_limits(some, max_gap, max_count):
    tags = dict(enumerate(some))
    blocks = plan_reads(tags, max_gap, max_count)
    assert sorted(name for block in blocks for name in block.points) == list(tags)
    for block in blocks:
        assert block.count <= max_count
        assert {point.address.table for point in block.points.values()} == {block.start.table}
        used = {at for p in block.points.values() for at in range(p.address.offset, p.end)}
        cells = "".join("x" if block.start.offset + i in used else " " for i in range(block.count))
        assert " " * (max_gap + 1) not in cells
