"""An outline, in the frame of a survey's samples."""

from pathlib import Path

import numpy as np

from edge.formats.crs import WGS84, are_lon_lat
from edge.formats.hints import Hints
from edge.formats.outline import outline_of
from edge.formats.shapes import Drawing, Shape, is_drawing, read_drawing
from edge.formats.source import Source
from edge.geo.region import Region
from edge.util.errors import BadInputError
from edge.util.textfile import MAX_BYTES
from station.importers.samples import read_samples
from station.mapping.survey import Survey


def read_shore(path: Path, survey: Survey, crs: str | None, part: str | None) -> Region:
    """Adds to the survey's notes what was repaired, and how many samples are ashore."""
    source, frame = Source.open(path, MAX_BYTES), survey.frame
    drawing = read_drawing(source) if is_drawing(source) else _corners(path, crs, frame is None)
    outline = outline_of(path, drawing, crs, part, in_metres=frame is None)
    rings = [np.array(ring) for ring in outline.rings]
    region = Region([(ring if frame is None else frame.project(ring[:, ::-1])).tolist() for ring in rings])
    is_outside = ~region.contains(survey.points[:, :2])
    if is_outside.all():
        fix = "Are both of the same place?"
        if frame is None and are_lon_lat(rings[0]):
            fix = "It seems to be in degrees and they in metres: name their system with --crs."
        raise BadInputError(f"no sample lies within {path}. {fix}")
    survey.notes += outline.notes
    if is_outside.any():
        survey.notes.append(
            f"{is_outside.sum():,} of the samples lie outside the outline. They count all the same."
        )
    return region


def _corners(path: Path, crs: str | None, in_metres: bool) -> Drawing:
    """From a table that lists them in order."""
    corners = read_samples(path, Hints(crs=crs))
    if in_metres and corners.metres is not None:
        ring = corners.metres
    elif corners.degrees is not None:
        ring = corners.degrees[:, ::-1]
    else:
        raise BadInputError(f"{path} is in metres and the samples in degrees. Name its system with --crs.")
    return Drawing("a table", [Shape("polygon", [np.vstack([ring, ring[:1]])])], WGS84)
