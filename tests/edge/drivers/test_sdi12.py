"""The one outside client knows only `M` and `D0`, so both ends are also held to the standard's examples."""

from types import SimpleNamespace

import pytest
from databear.sensors import dyaconWSD2
from msgspec.structs import replace

from edge.drivers.base import Measurement, Trouble
from edge.drivers.sdi12 import Sdi12Device
from tests.devices import TRUTH, Bench, VirtualSerial, emulator_of, own_fault

NAMES = ("ph", "oxygen", "", "conductivity", "tds", "salinity", "temperature")
SONDE = Sdi12Device(port="any", columns=NAMES, address="b")
VALUES = {name: TRUTH[name] for name in NAMES if name}


def talk(device, *replies):
    """Each reply comes once the next command has been sent. Gives the commands, and the readings."""
    driver, replies, sent, readings, reply = device.driver(), list(replies), [], [], b""
    for step in range(2000):
        new, written = driver.exchange(reply, 0.02 * step)
        readings, reply = readings + new, b""
        if written and not replies:
            break
        if written:
            sent, reply = [*sent, written], replies.pop(0)
    return sent, readings


def test_the_standards_example_of_nine_values_on_two_pages():
    replies = b"00359\r\n0\r\n", b"0+1.11+2.22+3.33+4.44+5.55+6.66I]q\r\n", b"0+7.77+8.88+9.99IvW\r\n"
    sent, readings = talk(Sdi12Device(port="any", columns=tuple("abcdefghi")), *replies)
    assert sent == [b"0MC!", b"0D0!", b"0D1!"]
    assert sorted(readings) == [(round(1.11 * n, 2), name) for n, name in enumerate("abcdefghi", 1)]


def test_a_garbled_page_is_asked_for_again_and_an_adapters_echo_and_ending_do_no_harm():
    replies = b"0MC!00001\r\n", b"0D0!0+3.15OqZ\r\n", b"0D0!\r\n0+3.14OqZ\r\n"
    sent, readings = talk(Sdi12Device(port="any", ending="\r"), *replies)
    assert (sent, readings) == ([b"0MC!\r", b"0D0!\r", b"0D0!\r"], [(3.14, "value")])


def test_the_emulator_answers_as_in_the_standards_examples():
    unit = emulator_of(
        Sdi12Device(port="any", columns=tuple("abc")), truth={"a": 3.14, "b": 2.718, "c": 1.414}
    )
    unit._read = lambda: ["+3.14+2.718+1.414"]  # as printed there, with no trailing zero
    heard = b""
    for second, command in enumerate([b"?!", b"1M!", b"0MC!", b"", b"0D0!", b"0D1!"]):
        heard += b"".join(unit.exchange(command * (not tick), second + 0.1 * tick) for tick in range(10))
    assert heard.split() == [b"0", b"00013", b"0", b"0+3.14+2.718+1.414Ipz", b"0AP@"]


def test_an_independent_recorder_reads_a_sonde_that_answers_at_once(monkeypatch, capsys):
    """DataBear's, for an anemometer. It makes the break itself, as a slow NUL."""
    truth = {"speed": 4.5, "direction": 284.25}
    unit = emulator_of(Sdi12Device(port="any", columns=tuple(truth), address="3"), truth=truth)
    unit.measuring_s, port = 0.0, VirtualSerial(unit)
    serial = SimpleNamespace(Serial=lambda *_, **__: port, SEVENBITS=7, PARITY_EVEN="E")
    monkeypatch.setattr(dyaconWSD2, "serial", serial)
    monkeypatch.setattr(dyaconWSD2, "time", port)
    recorder = dyaconWSD2.dyaconWSD2(
        "", {"serialnumber": "", "port": "any", "address": "3", "measurement": 5}
    )
    recorder.measure()
    truth["speed"] = 6.125
    recorder.measure()
    found = {name: [value for _, value in rows] for name, rows in recorder.data.items()}
    assert found == {"speed": [4.5, 6.125], "direction": [284.25] * 2}
    # With no time to wait, the standard has no service request.
    assert capsys.readouterr().out.count("30002\r\n\nRaw data bytes: 17\n") == 2


def test_a_sonde_that_answers_at_once_is_read_with_no_garbage():
    bench = Bench(SONDE)
    bench.emulator.measuring_s = 0.0
    assert bench.values(5) == VALUES and bench.driver.garbage == 0


@pytest.mark.parametrize("crc", [True, False])
@pytest.mark.parametrize("command", ["M", "M3", "C", "C1", "R0"])
def test_each_command_gives_every_value_with_the_main_one_last(command, crc):
    bench = Bench(replace(SONDE, command=command, crc=crc))
    readings = bench.run(5)
    assert {name: value for value, name in readings} == VALUES and readings[5].quantity == "ph"
    assert bench.driver.garbage == 0 and len(readings) >= 12


def test_with_its_crc_a_noisy_line_gives_no_wrong_value():
    bench = Bench(SONDE)
    bench.emulator.inbound.corruption = bench.emulator.outbound.corruption = 0.01
    found = [each for each in bench.run(120) if isinstance(each, Measurement)]
    assert len(found) > 100 and all(VALUES[name] == value for value, name in found) and bench.driver.garbage


def test_no_value_too_few_values_and_a_slow_sonde_are_explained():
    bench = Bench(SONDE)
    bench.emulator.suffer(own_fault())
    assert bench.run(5) == [Trouble("it has no value for ph")]
    bench.emulator = emulator_of(replace(SONDE, columns=NAMES[:2]))
    assert bench.run(9)[-1] == Trouble("it sends 2 values, and columns needs 7")
    bench.emulator = emulator_of(SONDE)
    bench.emulator.measuring_s = 29.5
    assert bench.run(20)[-1] == Trouble("it takes 30 s to measure, so set every_s = 30")
    bench.driver = replace(SONDE, every_s=30).driver()
    assert bench.values(33) == VALUES
