"""One table, saved in every ordinary way, gives the same samples. What has two readings is asked."""

import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.formats.hints import Hints
from edge.util.errors import BadInputError
from station.importers import header
from station.importers.dates import iso
from station.importers.samples import read_samples

_RANDOM = np.random.default_rng(0)
START = datetime(2025, 6, 30, 9, 5, 7)
TIMES = [START + timedelta(minutes=37 * row) for row in range(30)]
LAT, LON = (middle + _RANDOM.uniform(0, 0.01, 30).round(6) for middle in (-38.8, 175.9))
VALUES = _RANDOM.uniform(-2500, 2500, 30).round(2)
HEADER = ["time", "site", "lat", "lon", "flux (µS/cm)"]


def table(time="%Y-%m-%dT%H:%M:%S", number="{:.2f}".format, angle=lambda a, _: f"{a:.6f}", names=HEADER):
    spell = time if callable(time) else lambda when: when.strftime(time)
    rows = zip(TIMES, LAT, LON, VALUES, strict=True)
    return [
        list(names),
        *([spell(t), "Süd", angle(a, "NS"), angle(o, "EW"), number(v)] for t, a, o, v in rows),
    ]


def text(rows, separator=",", end="\n"):
    def quoted(cell):
        return (
            '"' + cell.replace('"', '""') + '"' if separator in cell or '"' in cell or "\n" in cell else cell
        )

    return "".join(separator.join(map(quoted, row)) + end for row in rows)


def with_commas(rows):
    return [[cell.translate(str.maketrans(",.", ".,")) for cell in row] for row in rows]


def in_minutes(degrees, sides):
    whole, minutes = divmod(abs(degrees) * 60, 60)
    return f"{sides[int(degrees < 0)]}{whole:.0f} {minutes:.5f}"


def in_seconds(degrees, sides):
    minutes, seconds = divmod(abs(degrees) * 3600, 60)
    return f"{minutes // 60:.0f}°{minutes % 60:02.0f}'{seconds:.4f}\"{sides[int(degrees < 0)]}"


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the survey"])
    for number, rows in enumerate(sheets, start=1):
        sheet = book.create_sheet(f"Day {number}")
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("survey.csv", content)
        archive.writestr("__MACOSX/._survey.csv", "")
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, wanted="one", **hints):
        (path := tmp_path / "in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_samples(path, Hints(**hints), wanted)

    return read


def assert_is_the_survey(samples):
    (values,) = samples.values.values()
    assert values.tolist() == VALUES.tolist() and samples.time_doubt is None
    np.testing.assert_allclose(samples.degrees, np.column_stack([LAT, LON]), rtol=0, atol=1e-7)
    expected_s = [when.replace(tzinfo=UTC).timestamp() for when in TIMES]
    np.testing.assert_allclose(samples.times["dates"], expected_s, rtol=0, atol=0.01)


ROWS, CLEAN = table(), text(table())
TYPED = [[t, "Süd", a, o, v] for t, a, o, v in zip(TIMES, LAT, LON, VALUES, strict=True)]
SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    },
    "crlf": text(ROWS, end="\r\n"),
    "cr": text(ROWS, end="\r"),
    "doubled line ends": text(ROWS, end="\r\r\n"),
    "no last line end": CLEAN.strip(),
    "zeros after a power cut": CLEAN + "\0" * 900,
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "tabs": text(ROWS, "\t"),
    "bars": text(ROWS, "|"),
    "aligned": "# " + text(table("%Y-%m-%d %H:%M:%S"), "\0").replace("\0", "   "),
    "comma and space": CLEAN.replace(",", ", "),
    "last separator": text(ROWS, end=",\n"),
    "all quoted": "".join('"' + '","'.join(row) + '"\n' for row in ROWS),
    "each line one cell": text([[line] for line in CLEAN.splitlines()]),
    "decimal commas": "sep=;\n" + text(with_commas(ROWS), ";"),
    "quoted decimal commas": text(with_commas(ROWS)),
    "thousands": text(table(number="{:,.2f}".format)),
    "thousands in German": text(with_commas(table(number="{:,.2f}".format)), ";"),
    "thousands in French": text(with_commas(table(number="{:,.2f}".format)), ";").replace(".", "\u202f"),
    "thousands in Swiss": text(table(number=lambda v: f"{v:,.2f}".replace(",", "’")), ";"),
    "exponents": text(with_commas(table(number="{:.6E}".format)), "\t"),
    "accounting": text(table(number=lambda v: f"({-v:.2f})" if v < 0 else f"+{v:.2f}")),
    "true minus": CLEAN.replace(",-", ",−"),
    "units in cells": text(table(number="{:.2f} µS/cm".format, angle=lambda a, _: f"{a:.6f}°")),
    "minutes": text(table(angle=in_minutes)),
    "seconds": text(table(angle=in_seconds)),
    "south in the name": CLEAN.replace("lat", "Latitude (°S)").replace(",-38", ",38"),
    "upper case": CLEAN.upper(),
    "other names": text(table(names=["Zeit", "Ort", "GPS_Breite", "GPS Länge", "Wert"])),
    "x for latitude": text(table(names=["time", "site", "x", "y", "z"])),
    "no header": text(ROWS[1:]),
    "reversed": text([row[::-1] for row in ROWS]),
    "titles": "Lake survey, June\nLatitude,-38.8,Longitude,175.9\nDate,Time\n30 June,09:00\n\n" + CLEAN,
    "units row": text([ROWS[0], ["UTC", "", "deg", "deg", "µS/cm"], *ROWS[1:]]),
    "blank rows": text([*ROWS[:9], [""] * 5, [], ["  "], ["# the probe was wiped"], *ROWS[9:]]),
    "two files in one": text([*ROWS[:9], ROWS[0], *ROWS[9:]]),
    "means below": text([*ROWS, ["", "Mean", "-38.795", "175.905", "12.5"]]),
    "cut short": text([[*row, "ok"] for row in ROWS]) + "2025-07-01T09:00:00,Süd,-38.795,175.905,1",
    "note of two lines": CLEAN.replace("Süd", '"Süd,\nby the reeds"', 1),
    "index of pandas": text([[str(number or ""), *row] for number, row in enumerate(ROWS)]),
    "workbook": workbook([["Survey"], [], HEADER, *TYPED]),
    "workbook of text": workbook(with_commas(ROWS)),
    "workbook with hours apart": workbook(
        [["Date", "Time", *HEADER[1:]], *([t.date(), t.time(), *rest] for t, *rest in TYPED)]
    ),
    "hours apart": text(table("%d.%m.%Y~%H.%M.%S", names=["Date~Time", *HEADER[1:]])).replace("~", ","),
    "packed hours apart": text(table("%Y%m%d~%H%M%S", names=["date~time", *HEADER[1:]])).replace("~", ","),
    "fields": text(table("%Y~%m~%d~%H~%M~%S"))
    .replace("~", ",")
    .replace("time", "year,month,day,hour,min,sec"),
    **{
        pattern: text(table(pattern))
        for pattern in (
            *("%Y/%m/%d %H:%M:%S UTC", "%Y-%m-%d %H:%M:%S.000Z", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p"),
            *("%d.%m.%y %H:%M:%S", "%d-%b-%y %H:%M:%S", "%B %d, %Y %I:%M:%S %p", "%a %b %d %H:%M:%S %Y"),
            *("%Y%m%dT%H%M%SZ", "%Y%m%d%H%M%S", "%H:%M:%S %d %b %Y"),
        )
    },
    "offset": text(table(lambda t: f"{t + timedelta(hours=12):%Y-%m-%dT%H:%M:%S}+12:00")),
    "zone in the name": text(
        table(lambda t: f"{t - timedelta(hours=6)}", names=["Date Time, GMT-06:00", *HEADER[1:]])
    ),
    "unix": text(table(lambda t: f"{t.replace(tzinfo=UTC).timestamp():.0f}")),
    "unix in ms": text(table(lambda t: f"{t.replace(tzinfo=UTC).timestamp() * 1000:.0f}")),
    "days of Excel": text(table(lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.9f}")),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, way):
    assert_is_the_survey(read(SAVED[way]))


def small(*values, header="x,y,v", separator=","):
    rows = [[str(row), str(row % 3), str(value)] for row, value in enumerate(values)]
    return text([header.split(","), *rows], separator)


@pytest.mark.parametrize(
    ("content", "words", "hints", "expected"),
    [
        (small("1,234", "2,500"), "--decimal", {"decimal": "point"}, [1234, 2500]),
        (small("1.234", 870, separator=";"), "--decimal", {"decimal": "comma"}, [1234, 870]),
        (small("3,5", "1.234", separator="\t"), "--decimal", {"decimal": "comma"}, [3.5, 1234]),
        (small("<0.5", 2, "<0.5", 3), '--missing "<0.5"', {"missing": ("<0.5",)}, [2, 3]),
        ("1 21 23 7\n2 24 20 8\n", "--columns", {"columns": "id,x,y,v"}, [7, 8]),
        ("46.8012,7.1034,5\n46.8015,7.1031,6\n", "--columns", {"lat": "1", "lon": "2"}, [5, 6]),
        (
            "x,y,v\n39.9435,-75.1998,5\n39.9436,-75.1999,6",
            "--lat x --lon y",
            {"lat": "x", "lon": "y"},
            [5, 6],
        ),
        ("x,y,v\n39.9435,75.1998,5\n39.9436,75.1999,6", "--x x --y y", {"x": "x", "y": "y"}, [5, 6]),
        ("lat,lon,v\n175.9,-38.8,5\n", '--lat "lon" --lon "lat"', {"lat": "lon", "lon": "lat"}, [5]),
        ("a,b,v\n1,2,5\n", "--lat and --lon, or --x and --y", {"x": "a", "y": "b"}, [5]),
        ("boat lat,buoy lat,lon,v\n1,2,3,5\n", "Choose with --lat", {"lat": "boat", "value": "v"}, [5]),
        ("x,y,a,b\n1,2,5,6\n", '--value: "a", "b"', {"value": "4"}, [6]),
        (
            workbook([["x", "y", "v"], [1, 2, 5]], [["x", "y", "v"], [1, 2, 6]]),
            "--sheet",
            {"sheet": "day 2"},
            [6],
        ),
        ("x:y:v\n1:2:5\n", "no header", {"separator": ":"}, [5]),
        ("x,y,v\n1,2,3,5\n2,3,4,6\n", "--columns", {"columns": "id,x,y,v"}, [5, 6]),
    ],
    ids=range(15),
)
def test_a_doubt_names_the_flag_that_settles_it(read, content, words, hints, expected):
    with pytest.raises(BadInputError, match=words):
        read(content)
    assert next(iter(read(content, **hints).values.values())).tolist() == expected


def test_a_name_that_fits_several_columns_is_not_guessed_at(read):
    content = (
        "Next Lat,Next Long,Latitude,Longitude,Inside Temp (c),Temperature (c),Temp C,NO3\n1,2,3,4,5,6,7,8\n"
    )
    with pytest.raises(BadInputError, match=r'3 columns named for "temperature".*"Temp C" \(7\)'):
        read(content, value="temperature")
    samples = read(content, value="temp c")
    assert (samples.degrees.tolist(), samples.values["Temp C"].tolist()) == ([[3, 4]], [7])
    assert samples.account.units == {"Temp C": "C"} and "NO3" in read(content, "all").values


@pytest.mark.parametrize(
    ("values", "hints", "kept"),
    [
        ((14, -9999, 15, 9999.99, "NA", "#N/A", -127, 3.4e38, "-"), {}, [14, 15]),
        ((980, 999, 1020), {}, [980, 999, 1020]),
        ((-80, -99, -120), {}, [-80, -99, -120]),
        ((14, -9999, 0), {"missing": ("none", "0")}, [14, -9999]),
    ],
)
def test_missing_value_codes_go_and_readings_like_them_stay(read, values, hints, kept):
    samples = read(small(*values), **hints)
    assert samples.values["v"].tolist() == kept and samples.account.lost == len(values) - len(kept)


def test_it_says_what_it_understood_and_what_it_left_out(read):
    extra = [[ROWS[1][0], "", *cells] for cells in (["0", "0", "1"], ["-38.7", "175.9", "2"], ["", "", "3"])]
    samples = read(text([["Survey"], *with_commas([*ROWS, *extra])], ";").encode("utf-16"))
    assert_is_the_survey(samples)
    assert samples.account.text().partition(" as ")[2].splitlines() == [
        "a table, UTF-16, semicolon-separated, header on line 2, decimal comma.",
        '  position "lat" and "lon", as latitude and longitude',
        '  time     "time"; UTC assumed (--time-zone)',
        "  values   flux (µS/cm)",
        "  unused   site",
        "  rows     30 kept of 33",
        "  left out 1 at 0, 0, which a receiver gives with no fix (at line 33)",
        "  left out 1 with no usable position (at line 35)",
        "  left out 1 that lie 10.4 km or more from the rest; --keep-strays keeps them (at line 34)",
    ]


def test_a_track_that_leads_away_from_a_long_stay_is_no_stray(read):
    places = [*_RANDOM.normal(0, 1, (2000, 2)), *((20.0 * step, 0.0) for step in range(1, 80))]
    assert len(read("x_m,y_m,v\n" + "".join(f"{x},{y},1\n" for x, y in places))) == len(places)


def times_of(read, *cells, name="time", **hints):
    samples = read(text([[name, "x", "y", "v"], *([cell, "1", "2", "3"] for cell in cells)]), **hints)
    return samples.time_doubt or [iso(time_s) for time_s in samples.times.get("dates", [])]


def test_the_order_of_day_and_month_is_never_a_guess(read):
    assert "--date-order dmy or --date-order mdy" in times_of(read, "01/02/2025", "01/03/2025")
    assert "Write all dates in one order" in times_of(read, "13/02/2025", "02/14/2025")
    assert "--date-order ymd" in times_of(read, "25-06-14")
    assert times_of(read, "01/02/2025", date_order="mdy") == ["2025-01-02T00:00:00Z"]
    assert times_of(read, "2/4/22", name="Date m/d/y") == ["2022-02-04T00:00:00Z"]
    assert times_of(read, "01/02/25 23:59", "01/03/25 00:01")[1] == "2025-01-03T00:01:00Z"
    assert times_of(read, "3. März 2025", "1 août 2025") == ["2025-03-03T00:00:00Z", "2025-08-01T00:00:00Z"]


def test_local_times_become_utc_even_when_the_clocks_go_back(read):
    cells = [f"2025-10-26 {hour}" for hour in ("01:30", "02:10", "02:50", "02:20", "02:55", "03:10")]
    hours = [time[11:16] for time in times_of(read, *cells, time_zone="Europe/Zurich")]
    assert hours == ["23:30", "00:10", "00:50", "01:20", "01:55", "02:10"]
    assert "--time-zone" in times_of(read, "2025-06-30 12:00 CST")
    assert times_of(read, "2025-06-30 12:00 CST", time_zone="+08:00") == ["2025-06-30T04:00:00Z"]
    assert times_of(read, "2025-06-30 12:00 CEST", time_zone="+08:00", shift_s=-1.5) == [
        "2025-06-30T09:59:58.500Z"
    ]


def test_times_without_a_day_or_an_hour_are_not_made_up(read):
    assert times_of(read, "23:59:58", "00:00:02") == times_of(read, "29:28.5", "09:29.5") == []
    assert times_of(read, "23:59:58", "00:00:02", date="2025-06-30")[1] == "2025-07-01T00:00:02Z"
    assert times_of(read, "2025/181 14h", time_format="%Y/%j %Hh") == ["2025-06-30T14:00:00Z"]


def test_hemispheres_in_columns_of_their_own(read):
    for row in ("51.5,S,1.25,W", "5130.000,S,00115.000,W"):
        assert read(f"lat,NS,lon,EW,v\n{row},7\n").degrees.tolist() == [[-51.5, -1.25]]
    assert read("lat,lon,v\n48,234.5,7\n").degrees.tolist() == [[48, -125.5]]


def test_projected_coordinates_come_onto_the_globe(read):
    rows = table(names=["time", "site", "Northing", "Easting", "v"])
    for row, (x, y) in zip(
        rows[1:], pyproj.Transformer.from_crs(4326, 32760).itransform(zip(LAT, LON, strict=True)), strict=True
    ):
        row[2:4] = f"{y:.3f}", f"{x:.3f}"
    assert read(text(rows)).degrees is None
    assert_is_the_survey(read(text(rows), crs="32760"))
    assert "Is --crs right" in read(text(rows), crs="EPSG:28992").account.notes[0]
    with pytest.raises(BadInputError, match="not a known coordinate system"):
        read(text(rows), crs="UTM")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('x,y,v,note\n1,2,3,"open\n4,5,6,b\n7,8,9,c\n', "line 2 on.*quotation mark"),
        ("x,y,v\n1,2,3\ny,x,v\n4,5,6\n", "another header at line 3"),
        ("x y a b\n1 2 3 4\n1 2 4\n2 3 5\n", "fewer cells"),
        (small("3 m", "9 ft"), "mixes ft and m"),
        (bytes(range(256)) * 9, "not a text file"),
        (b"\xd0\xcf\x11\xe0 and so on", "Save it as .xlsx"),
        (workbook(ROWS)[:-99], "damaged"),
        ("x,y," + "v," * 1000 + "\n" + "1," * 1002, "limit is 1,000"),
    ],
    ids=range(8),
)
def test_what_cannot_be_trusted_is_refused(read, content, words):
    with pytest.raises(BadInputError, match=words):
        read(content)


def test_size_is_limited(read, tmp_path, monkeypatch):
    with (path := tmp_path / "vast.csv").open("wb") as file:
        file.truncate(257 << 20)
    with pytest.raises(BadInputError, match="larger than 256 MB"):
        read_samples(path)
    monkeypatch.setattr(header, "MAX_ROWS", 29)
    with pytest.raises(BadInputError, match="over 29 rows"):
        read(CLEAN)
    with pytest.raises(BadInputError, match="over 29 rows"):  # before the open quotation mark is met
        read("lat,lon,v\n" + "1,2,3\n" * 200 + '1,2,"3\n' + "1,2,3\n" * 2000)


_WORDS = "x y date 0 1,5 1.234 -9999 1e999 nan 10:05 250630 1/2/25 N S # Total °C"
_CELLS = st.sampled_from([*HEADER, *ROWS[1], *_WORDS.split(), "", '"'])


@given(
    st.lists(st.lists(_CELLS, min_size=1, max_size=5), max_size=6), st.sampled_from(",; \t"), st.booleans()
)
def test_any_jumble_gives_finite_samples_or_a_message(tmp_path_factory, rows, separator, has_header):
    path = tmp_path_factory.getbasetemp() / "jumble.csv"
    path.write_text(
        "\n".join(map(separator.join, [["x", "y", "time", "v", "date"]] * has_header + rows)), "utf-8"
    )
    try:
        samples = read_samples(path, Hints(), "one")
    except BadInputError as error:
        assert "jumble.csv" in str(error)
    else:
        assert (
            np.isfinite([*samples.values.values()]).all()
            and len(samples) == samples.account.rows - samples.account.lost
        )
