import re
from contextlib import closing

import pytest
from msgspec.structs import replace
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from edge.drivers.base import Framing, Measurement, NoBottom, Trouble
from edge.drivers.frames import crc16
from edge.drivers.modbus import ModbusDevice, Register
from edge.util.errors import BadInputError
from hil.realtime.virtual_ports import SocketPort
from tests.devices import TRUTH, Bench, emulator_of, on_the_network, own_fault, served
from tests.support import mission

ROWS = (
    Register(name="ph", register=2, type="float32", order="CDAB"),
    Register(name="temperature", register=0, type="float32", unit="°C"),
    Register(name="oxygen", register=40, type="int16", table="input", scale=-0.01),
    Register(name="conductivity", register=7, type="uint32", scale=0.1, offset=100, address=9),
    Register(name="turbidity", register=50, type="int16", table="input", scale=0.1),
)
SONDE = ModbusDevice(port="any", registers=ROWS, address=17)
VALUES = {row.name: TRUTH[row.name] for row in ROWS}


def sealed(text):
    return (body := bytes.fromhex(text)) + crc16(body, 0xFFFF).to_bytes(2, "little")


def test_the_standards_example_of_reading_holding_registers():
    rows = tuple(Register(name=name, register=107 + at, type="uint16") for at, name in enumerate("abc"))
    driver = ModbusDevice(port="any", registers=rows, address=17).driver()
    request = bytes.fromhex("11 03 006B 0003 7687")
    assert driver.exchange(b"", 0.0) == ([], request)
    echo_and_reply = request + bytes.fromhex("11 03 06 AE41 5652 4340 49AD")
    assert driver.exchange(echo_and_reply, 0.1)[0] == [(0x5652, "b"), (0x4340, "c"), (0xAE41, "a")]
    assert driver.garbage == 0


@pytest.mark.parametrize(
    ("keys", "data", "value"),
    [
        ({"type": "float32"}, "418C28F6", 17.52),
        ({"type": "float32", "order": "CDAB"}, "28F6418C", 17.52),
        ({"type": "float32", "order": "BADC"}, "8C41F628", 17.52),
        ({"type": "float32", "order": "DCBA"}, "F6288C41", 17.52),
        ({"type": "float32"}, "7FC00000", None),
        ({"type": "float32", "missing": -999.9}, "C479F99A", None),
        ({"type": "int16", "scale": 0.1}, "FFF1", -1.5),
        ({"type": "int16", "order": "CDAB"}, "0102", 258),
        ({"type": "uint16", "order": "BADC", "offset": -40}, "FFF1", 61911),
        ({"type": "int16", "missing": -32768}, "8000", None),
        ({"type": "int32", "order": "CDAB"}, "FFFEFFFF", -2),
        ({"type": "uint32", "missing": 2**32 - 1}, "FFFFFFFE", 2**32 - 2),
    ],
)
def test_each_type_and_order(keys, data, value):
    assert Register(name="a", register=0, **keys).value(bytes.fromhex(data)) == value


def test_neighbours_are_read_together_and_the_main_quantity_comes_last():
    bench = Bench(SONDE)
    readings = bench.run(0.9)
    assert {name: value for value, name in readings} == VALUES and readings[4].quantity == "ph"
    assert bench.sent[3] == sealed("11 03 0000 0004") and bench.driver.garbage == 0


@pytest.mark.parametrize("delay_s", [0.9, 1.2, 2.4, 3.3])
def test_a_late_reply_is_never_taken_for_another_registers(delay_s):
    bench = Bench(replace(SONDE, registers=(ROWS[2], ROWS[4])))  # whose replies look alike
    bench.emulator.delay_s = delay_s
    found = {each for each in bench.run(60) if isinstance(each, Measurement)}
    assert found == ({(8.25, "oxygen"), (12.5, "turbidity")} if delay_s < 3 else set())


def test_a_noisy_line_gives_no_wrong_value_and_a_power_cut_is_outlasted():
    bench = Bench(SONDE)
    bench.emulator.inbound.corruption = bench.emulator.outbound.corruption = 0.02
    found = [each for each in bench.run(60) if isinstance(each, Measurement)]
    assert len(found) > 50 and all(VALUES[name] == value for value, name in found) and bench.driver.garbage
    bench.emulator.inbound.corruption = bench.emulator.outbound.corruption = 0.0
    bench.emulator.lose_power()
    assert bench.values(10) == VALUES


def test_a_wrong_register_is_named_and_costs_no_other():
    bench = Bench(replace(SONDE, registers=(*ROWS, Register(name="tds", register=4, type="int16"))))
    bench.emulator = emulator_of(SONDE)
    assert Trouble("tds, at register 4 of address 17: it has no such register") in bench.run(3)
    assert bench.values(2) == VALUES


def test_a_sonde_that_fails_says_so_and_a_bus_that_is_dead_is_only_silent():
    bench = Bench(replace(SONDE, registers=ROWS[:1]))
    bench.emulator.suffer(own_fault())
    assert bench.run(3) == [Trouble("ph, at register 2 of address 17: it has failed")]
    bench.emulator.suffer([])
    assert bench.run(1)[:2] == [(7.012, "ph"), Trouble("")]
    bench.emulator = emulator_of(replace(SONDE, address=2))
    assert bench.run(20) == []


def test_only_the_register_that_the_mission_names_is_the_waters_depth():
    sonde = replace(SONDE, registers=(Register(name="depth", register=0, type="uint16", scale=0.001),))
    assert not sonde.quantities[0].is_depth and Bench(sonde, truth={"depth": 0}).run(0.4) == [(0, "depth")]
    sounder = replace(sonde, depth="depth")
    assert sounder.quantities[0].is_depth and Bench(sounder, truth={"depth": 0}).run(0.4) == [
        NoBottom("depth")
    ]


ROW = {"name": "ph", "register": 0, "type": "float32"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "sensor: registers is missing"),
        ({"registers": [ROW | {"type": "float"}]}, 'registers[0].type cannot be "float"'),
        ({"registers": [ROW | {"scale": 0}]}, "scale = 0"),
        ({"registers": [ROW, ROW | {"register": 2}]}, "one name twice"),
        ({"registers": [ROW, ROW | {"name": "do", "register": 1}]}, '"do" takes register 1, which "ph" has'),
        ({"registers": [ROW | {"register": 65535}]}, "which cannot exist"),
        ({"registers": [ROW], "depth": "deep"}, 'depth cannot be "deep"'),
        ({"registers": [ROW], "address": 0}, "from 1 to 247"),
    ],
)
def test_a_mistake_in_the_table_is_named(keys, words):
    with pytest.raises(BadInputError, match=re.escape(words)):
        mission(robots=[{"name": "a", "start": [9, 9], "sensor": {"kind": "modbus", "port": "x"} | keys}])


def test_its_parity_reaches_the_port():
    assert replace(SONDE, parity="even").framing == Framing("even", 1)


def test_an_independent_client_drives_the_emulator(tmp_path):
    with (
        served(emulator_of(SONDE), tmp_path / "port") as port,
        closing(ModbusSerialClient(port, baudrate=9600, timeout=10)) as client,
    ):
        assert client.connect()
        kinds, convert = client.DATATYPE, client.convert_from_registers
        words = client.read_holding_registers(0, count=4, device_id=17).registers
        assert convert(words[:2], kinds.FLOAT32) == 17.5
        assert convert(words[2:], kinds.FLOAT32, word_order="little") == pytest.approx(7.012)
        assert convert(client.read_input_registers(40, device_id=17).registers, kinds.INT16) == -825
        assert convert(client.read_holding_registers(7, count=2, device_id=9).registers, kinds.UINT32) == 3125
        assert client.read_holding_registers(40, device_id=17).exception_code == 2
        assert client.write_register(0, 1, device_id=17).exception_code == 1


def test_an_independent_client_reads_it_through_a_gateway_on_tcp():
    with (
        on_the_network(emulator_of(SONDE), SocketPort(scheme="tcp")) as address,
        closing(
            ModbusTcpClient(address.host, port=address.port, framer=FramerType.RTU, timeout=10)
        ) as client,
    ):
        assert client.connect()
        words = client.read_holding_registers(0, count=2, device_id=17).registers
        assert client.convert_from_registers(words, client.DATATYPE.FLOAT32) == 17.5
