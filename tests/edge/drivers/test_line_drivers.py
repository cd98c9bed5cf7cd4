import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.drivers.base import Measurement
from edge.drivers.lines import LineSplitter
from edge.drivers.text import TextDevice, TextDriver


def hear(driver, data):
    return driver.exchange(b"\n" + data, 0.0)[0]


def text_driver(column=1):
    return TextDriver(TextDevice(port="any", column=column))


@given(st.lists(st.sampled_from([b"a", b"17.5", b"\r", b"\n", b"x" * 200]), max_size=30))
def test_lines_do_not_depend_on_how_the_bytes_are_cut(pieces):
    splitter = LineSplitter()
    piecemeal = [line for piece in [b"\n", *pieces] for line in splitter.feed(piece)]
    assert piecemeal == LineSplitter().feed(b"\n" + b"".join(pieces))


@pytest.mark.parametrize(
    ("line", "column", "value"),
    [
        (b"17.52\r", 1, 17.52),
        (b"-1.5e-3\n", 1, -0.0015),
        (b"T=17.5 C, O2=8.1\r\n", 2, 8.1),
        ("temp1: 17.5°C\n".encode(), 1, 17.5),
        (b"17.5\xb0C\n", 1, 17.5),
        (b"8.1mg/L 412uS/cm 3.2NTU\n", 3, 3.2),
        (b"nan;4\t.5\n", 3, 0.5),
    ],
)
def test_a_text_line_gives_the_number_in_its_column(line, column, value):
    assert hear(text_driver(column), line) == [Measurement(value, "value")]


@pytest.mark.parametrize(
    "line", [b"ERR", b"nan", b"1e999", b"1\x007.5", b"17.\xf15", b"17.5.2 8.1", b"1w.5", b"17q"]
)
def test_a_line_with_no_sound_number_is_counted(line):
    driver = text_driver()
    assert (hear(driver, line + b"\n"), driver.garbage) == ([], 1)


def test_the_tail_of_a_line_is_not_taken_for_a_reading_when_a_port_opens():
    driver = text_driver()
    assert driver.exchange(b"52\n17.53\n17.", 0.0)[0] == [Measurement(17.53, "value")]
    driver.restart()
    assert driver.exchange(b"9\n17.54\n", 1.0)[0] == [Measurement(17.54, "value")]


@given(st.binary(max_size=600))
def test_after_any_bytes_the_next_line_is_read(noise):
    assert hear(text_driver(), noise + b"\n17.5\n")[-1] == Measurement(17.5, "value")


def test_named_columns_are_each_a_quantity_and_one_that_is_missing_spoils_no_other():
    device = TextDevice(port="any", columns=("ph", "", "oxygen"))
    assert [quantity.name for quantity in device.quantities] == ["ph", "oxygen"]
    readings = hear(device.driver(), b"7.1,0,8.2\nnan,0,8.3\n7.2,1w,8.4\n")
    assert readings == [(7.1, "ph"), (8.2, "oxygen"), (8.3, "oxygen"), (7.2, "ph")]
