"""Made-up sensor records, laid out as the studies' public data is."""

import gzip

import numpy as np

from hil.studies.networks import LAB, OZONE

SITES = np.array([(2.0 + 9 * i + j, 3.0 + 8 * j) for i in range(5) for j in range(4)])


def lab_text(minutes=range(0, 1000, 10), sites=SITES):
    """A still slope of temperature, under a wave of light that travels."""
    lines = ["minute,mote,x_m,y_m,temperature_c,light_lux"]
    for minute in minutes:
        for mote, (x, y) in enumerate(sites):
            light = 500 + 400 * np.sin(x / 15 + minute / 100)
            lines.append(f"{minute},{mote},{x},{y},{20 + np.sin(x / 9) + y / 20:.3f},{light:.1f}")
    return "\n".join(lines) + "\n"


def ozone_text():
    """Twelve days over the end of June, with one reading missing from the last."""
    lines = ["date,station,lon,lat,ozone_ppb"]
    for day, date in enumerate([*range(870625, 870631), *range(870701, 870707)]):
        for station, (x, y) in enumerate(SITES):
            ppb = "NA" if (day, station) == (11, 0) else f"{50 + 20 * np.sin(y / 10 + day):.1f}"
            lines.append(f"{date},{station},{-90 + x / 10:.1f},{40 + y / 10:.1f},{ppb}")
    return "\n".join(lines) + "\n"


def write_records(folder, lab=None, ozone=None):
    contents = gzip.compress((lab or lab_text()).encode()), (ozone or ozone_text()).encode()
    for file, content in zip((LAB, OZONE), contents, strict=True):
        (folder / file.path).parent.mkdir(parents=True, exist_ok=True)
        (folder / file.path).write_bytes(content)
    return folder
