"""Loggers and databases that spread one fact over several columns, or pack several into one."""

import numpy as np
import pytest

from edge.formats.hints import Hints
from edge.util.errors import BadInputError
from station.importers.dates import iso
from station.importers.samples import read_samples

LONG = "lat,lon,parameter,result,unit\n1,2,temp,12.5,°C\n1,2,PO4,<0.1,mg/L\n1,3,Temp,13,°C\n1,3,PO4,<0.1,mg/L"
ZONED = "zone,easting,northing,v\n32T,730100,5200100,1\n33T,270200,5200200,2"


@pytest.fixture
def read(tmp_path):
    def read(text, **hints):
        (tmp_path / "log").write_text(text, "utf-8")
        return read_samples(tmp_path / "log", Hints(**hints), "one")

    return read


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("lat,lon,N/S,E/W,v\n33.81,70.11,S,W,4", None),
        ("lat,lat_hemi,lon,lon_hemi,v\n33.81,South,70.11,west,4", None),
        ("GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude,v\nS,33.81,W,70.11,4", None),
        ("lat,lon,v\n33 deg 48' 36.00'' S,70 deg 6' 36.00'' W,4", None),
        ("Latitud;Longitud;v\n33,81 S;70,11 O;4", None),
        ("Latitud (S);Longitud (O);v\n33,81;70,11;4", None),
        ("Lat deg,Lat min,Lon deg,Lon min,v\n-33,48.6,-70,6.6,4", None),
        ("lat_d,lat_m,lat_s,a,lon_d,lon_m,lon_s,b,v\n33,48,36,S,70,6,36,W,4", None),
        ("lat,checked,lon,wind,v\n-33.81,N,-70.11,E,4", None),
        ("WKT,v\nPOINT Z (-70.11 -33.81 0),4", None),
        ('"Lat, Lng",v\n"-33.8100, -70.1100",4', None),
        ("lon/lat;v\n-70.1100 -33.8100;4", None),
        ('"lat" "lon" "v"\n"1" -33.81 -70.11 4\n"2" -33.81 -70.11 4', None),
        ("緯度,経度,v\n-33.81,-70.11,4", None),
        ("lat,lon,v\n-3348.6000,-07006.6000,4", "ddmm"),
        ("lat,ns,lon,ew,v\n3348.6000,S,07006.6000,W,4", "ddmm"),
        ("Lat,Lng,v\n-338100000,-701100000,4", "e7"),
        ("position_lat,position_long,v\n-403369012,-836444881,4", "semicircles"),
    ],
)
def test_one_place_however_it_is_spread_or_packed(read, text, form):
    samples = read(text, angle_format=form)
    assert samples.degrees[0] == pytest.approx([-33.81, -70.11], abs=1e-6) and samples.values["v"][0] == 4


def test_columns_that_only_look_like_parts_of_an_angle_are_not(read):
    assert read("lat,lon,wind,v\n46.5,7.5,W,4").degrees.tolist() == [[46.5, 7.5]]
    assert read("lat,lon,min,max\n46,7,12,20", value="max").degrees.tolist() == [[46, 7]]
    assert read("Breite;Länge;v\n46,5 N;7,5 O;4").degrees.tolist() == [[46.5, 7.5]]


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("date,time,tz_cd", "2024-06-13,09:05:09,EDT"),
        ("time,Time Zone", "2024-06-13 15:05:09,Europe/Zurich"),
        ("time,UTC offset", "2024-06-13 15:05:09,2"),
        ("time (UTC),time zone", "2024-06-13 13:05:09,EDT"),
        ("date,time,AM/PM", "2024-06-13,1:05:09,PM"),
        ("date,time", "2024/6/13,13:5:9"),
        ("time", "2024/6/13 下午 1:05:09"),
        ("time", "2024:06:13 13:05:09:000"),
        ("time", "Thu Jun 13 2024 15:05:09 GMT+0200 (Central European Summer Time)"),
        ("date (ddmmyy),time", "130624,130509"),
    ],
)
def test_one_time_however_it_is_spread_or_packed(read, names, cells):
    samples = read(f"{names},lat,lon,v\n{cells},1,2,4")
    assert iso(samples.times["dates"][0]) == "2024-06-13T13:05:09Z" and not samples.time_doubt


def test_packed_dates_and_hours_are_not_guessed(read):
    assert "--date-order dmy or --date-order ymd" in read("date,lat,lon,v\n130624,1,2,4").time_doubt
    text = "date,time,lat,lon,v\n2024-06-13,930,1,2,4"
    assert "--time-format" in read(text).account.notes[0]
    assert iso(read(text, time_format="%Y-%m-%d %H%M").times["dates"][0]) == "2024-06-13T09:30:00Z"


@pytest.mark.parametrize(
    ("text", "hints", "words"),
    [
        (LONG.replace("<", ""), {}, '--only "parameter=temp"'),
        (LONG, {"only": ("parameter=pH",)}, 'It has "temp", "PO4"'),
        (LONG, {"only": ("temp",)}, "like parameter=pH"),
        ("lat,lon,depth,unit\n1,2,12,ft\n1,3,4,m", {}, '--only "unit=ft"'),
        (ZONED, {"crs": "32632"}, '--only "zone=32T"'),
        ("lat,lon,v\n46.5 N,7.5 O,4", {}, "Write E or W"),
        ("lat,lon,v\n468100000,71100000,4", {}, "--angle-format"),
        ('place,v\n"46.8100, 7.1100",4', {}, '"first half", "second half": name them with --lat'),
        ("lat,lon,v\n1,2,BDL\n1,3,<LOD\n1,4,0.7", {}, '--missing "BDL"'),
    ],
)
def test_what_would_make_a_wrong_map_is_refused_with_its_cure(read, text, hints, words):
    with pytest.raises(BadInputError, match=words):
        read(text, **hints)


def test_only_the_rows_asked_for_are_read(read):
    samples = read(LONG, only=("parameter=TEMP",))
    assert samples.values["result"].tolist() == [12.5, 13] and samples.account.units == {"result": "°C"}
    assert list(samples.account.losses()) == ["2 with another parameter (--only) (from line 3)"]
    assert read(ZONED, only=("zone=33T",)).metres.tolist() == [[270200, 5200200]]


def test_a_position_held_over_from_the_last_fix_is_left_out(read):
    text = "lat,lon,GPS fix,v\n1,2,1,4\n1,2,0,5\n1,3,2,6"
    assert read(text, value="v").values["v"].tolist() == [4, 6]
    assert len(read(text, value="v", missing=("none",))) == 3


def test_a_projected_column_counts_in_its_own_unit(read):
    in_km = read("x (km),y (km),v\n500.1,5400.1,4", crs="32632").degrees
    np.testing.assert_allclose(in_km, read("x,y,v\n500100,5400100,4", crs="32632").degrees, atol=1e-9)
    in_feet = (read(f"x{u},y{u},v\n6000000,2100000,4", crs="2227").degrees.tolist() for u in ("", " (ft)"))
    assert next(in_feet) == next(in_feet)
