import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from edge.drivers.base import Course, Fix, Heading, Measurement
from edge.drivers.lines import LineSplitter
from edge.drivers.nmea import NmeaDriver
from edge.drivers.text import TextDevice, TextDriver
from hil.emulators.nmea import sentence
from tests.support import DATA

GGA = "GNGGA,101500.00,4651.00000,S,00703.00000,W,1,09,0.9,430.0,M,48.0,M,,"
RMC = "GNRMC,101500.00,A,4651.00000,S,00703.00000,W,3.60,84.4,010626,,,A"
PLACE = Fix(-46.85, -7.05)


def hear(driver, data):
    return driver.exchange(b"\n" + data, 0.0)[0]


def text_driver(column=1):
    return TextDriver(TextDevice(port="any", column=column))


@given(st.lists(st.sampled_from([b"a", b"17.5", b"\r", b"\n", b"x" * 200]), max_size=30))
def test_lines_do_not_depend_on_how_the_bytes_are_cut(pieces):
    splitter = LineSplitter()
    piecemeal = [line for piece in [b"\n", *pieces] for line in splitter.feed(piece)]
    assert piecemeal == LineSplitter().feed(b"\n" + b"".join(pieces))


def test_gga_and_rmc_of_one_epoch_give_one_fix():
    readings = hear(NmeaDriver(), sentence(GGA) + sentence(RMC) + sentence("HEHDT,274.1,T"))
    assert readings == [PLACE, Course(84.4, pytest.approx(1.852)), Heading(274.1)]


@pytest.mark.parametrize("talker", ["GP", "GL", "BD", "II", "ZZ"])
def test_any_talker_will_do(talker):
    assert hear(NmeaDriver(), sentence(talker + GGA[2:])) == [PLACE]


@pytest.mark.parametrize(
    "body",
    [
        "GNGGA,,,,,,0,00,99.99,,,,,,",
        "GNGGA,101500.00,,,,,1,09,0.9,,,,,,",
        GGA.replace("W,1,", "W,0,"),
        GGA.replace("W,1,", "W,6,"),
        GGA.replace("W,1,09", "W,1,00"),
        RMC.replace(",A,", ",V,"),
        RMC[:-1] + "E",
        "HEHDT,,T",
        "GPGSV,1,1,00",
    ],
)
def test_no_fix_is_no_reading_and_no_garbage(body):
    driver = NmeaDriver()
    assert (hear(driver, sentence(body)), driver.garbage) == ([], 0)


@pytest.mark.parametrize(
    "bad",
    [sentence(GGA).replace(b"4651", b"4751"), f"${GGA}\r\n".encode(), b"\xff\xfe\n", b"$" * 999 + b"\n"],
)
def test_a_garbled_sentence_is_counted_and_the_next_one_read(bad):
    driver = NmeaDriver()
    assert (hear(driver, bad + sentence(GGA)), driver.garbage) == ([PLACE], 1)


@given(
    st.sampled_from([GGA, RMC, "GPVTG,84.4,T,,M,1.94,N,3.59,K,A", "HEHDT,274.1,T"]),
    st.integers(1, 14),
    st.sampled_from(["", "nan", "inf", "1e999", "-", "9" * 40, "99999.9", "1e300", "x"])
    | st.text("0123456789.-eNSA,"),
)
def test_no_field_can_upset_the_nmea_driver(body, index, junk):
    fields = body.split(",")
    fields[index % (len(fields) - 1) + 1] = junk
    for reading in hear(NmeaDriver(), sentence(",".join(fields))):
        assert all(abs(number) < 1000 for number in reading)


@given(st.binary(max_size=600))
def test_after_any_bytes_both_drivers_read_the_next_line(noise):
    assert hear(NmeaDriver(), noise + b"\n" + sentence(GGA))[-1] == PLACE
    assert hear(text_driver(), noise + b"\n17.5\n")[-1] == Measurement(17.5)


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["hemi", "mtk-3301", "nmea-rtk", "sl869"])
def test_real_receivers_give_only_positions_that_gpsd_also_finds(name):
    path = DATA / "nmea-gpsd" / f"{name}.log"
    lines = path.with_suffix(".log.chk").read_text(errors="replace").splitlines()
    reports = [json.loads(line) for line in lines if line.startswith('{"class":"TPV"') and '"lat"' in line]
    fixes = [reading for reading in hear(NmeaDriver(), path.read_bytes()) if isinstance(reading, Fix)]
    matched = [
        any(abs(fix.lat - r["lat"]) + abs(fix.lon - r["lon"]) < 1e-6 for r in reports) for fix in fixes
    ]
    assert matched and all(matched)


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
    assert hear(text_driver(column), line) == [Measurement(value)]


@pytest.mark.parametrize(
    "line", [b"ERR", b"nan", b"1e999", b"1\x007.5", b"17.\xf15", b"17.5.2 8.1", b"1w.5", b"17q"]
)
def test_a_line_with_no_sound_number_is_counted(line):
    driver = text_driver()
    assert (hear(driver, line + b"\n"), driver.garbage) == ([], 1)


def test_the_tail_of_a_line_is_not_taken_for_a_reading_when_a_port_opens():
    driver = text_driver()
    assert driver.exchange(b"52\n17.53\n17.", 0.0)[0] == [Measurement(17.53)]
    driver.restart()
    assert driver.exchange(b"9\n17.54\n", 1.0)[0] == [Measurement(17.54)]


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["hemi", "mtk-3301", "nmea-rtk", "sl869"])
def test_real_sentences_read_as_pynmeagps_reads_them(name):
    path = DATA / "nmea-gpsd" / f"{name}.log"
    if not path.exists():
        pytest.skip("the recorded logs are absent")
    compared = 0
    for line in path.read_bytes().splitlines(keepends=True):
        for reading in hear(NmeaDriver(), line):
            theirs = vars(NMEAReader.parse(line))
            if isinstance(reading, Fix):
                assert reading == (theirs["lat"], theirs["lon"])
            elif isinstance(reading, Heading):
                assert reading.degrees == theirs["headingT"]
            else:
                degrees, knots = theirs.get("cog", theirs.get("cogt")), theirs.get("spd", theirs.get("sogn"))
                assert reading == pytest.approx((degrees, knots * 1852 / 3600))
            compared += 1
    assert compared > 10
