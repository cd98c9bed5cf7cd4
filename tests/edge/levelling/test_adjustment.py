"""Offsets, drifts, tides and delays, found on made-up surveys whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

from edge.geo.region import Region
from edge.levelling.adjustment import Adjustment, Settings
from edge.levelling.agreement import adjust
from edge.levelling.contrasts import Neighbourhoods
from edge.levelling.crossings import find_crossings
from edge.levelling.findings import findings, findings_text, offsets_of
from edge.levelling.survey_lines import survey_lines
from edge.planners.polyline import every
from tests.sources import NAMES, NOISE, field, lanes, surveyed


def adjusted(readings, **settings):
    return Adjustment(readings, Settings(**settings), 4000)


def left_over(adjustment, readings, clean):
    return np.std(adjustment.levelled(readings).values - clean.values)


@pytest.mark.parametrize("seed", range(3))
def test_perfect_probes_are_left_exactly_as_they_read(seed):
    readings = surveyed(seed=seed)
    levelled = (adjustment := adjusted(readings)).levelled(readings)
    assert not adjustment.terms and not adjustment.delays_s.any()
    assert np.array_equal(levelled.values, readings.values) and np.array_equal(
        levelled.places, readings.places
    )
    assert np.sqrt(adjustment.variance_at(readings.places, readings.values).max()) < 0.3 * NOISE


@pytest.mark.parametrize(
    ("settings", "wanted", "words"),
    [
        ({}, (0.5, -0.1, -0.4), "all readings"),
        ({"datum": frozenset({1})}, (0.6, 0.0, -0.3), "of egret"),
        ({"datum": frozenset({0}), "known": {0: 1.5}}, (1.5, 0.9, 0.6), "of heron, with known offsets"),
        ({"known": {0: 1.5}, "learns": False}, (1.5, 0.0, 0.0), "known offsets"),
    ],
)
def test_offsets_are_found_relative_to_the_datum(settings, wanted, words):
    found = findings(adjusted(surveyed(lambda probe, _: (1.5, 0.9, 0.6)[probe]), **settings), [])
    assert list(offsets_of(found).values()) == pytest.approx(wanted, abs=0.03)
    assert words in " ".join(findings_text(found, "m"))


def test_the_error_of_an_offset_is_about_what_is_stated():
    misses = []
    for seed in range(8):
        readings = surveyed(lambda probe, _: probe, seed=seed)  # whose positions are exact
        found = findings(adjusted(readings, datum=frozenset({0}), position_error_m=0.01), [])
        misses += [(one["offset"] - at) / one["offset_sd"] for at, one in enumerate(found["sources"]) if at]
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.6


@pytest.mark.parametrize(
    ("error", "term"),
    [
        (lambda _, time_s: np.sin(time_s / 250.0), "common"),
        (lambda probe, time_s: (probe - 1.0) * time_s / 600.0, "drift"),
        (lambda probe, time_s: (probe == 0) * (time_s > 5000.0), "outing"),
    ],
    ids=["tide", "drifts", "next day"],
)
def test_a_change_in_time_is_taken_off(error, term):
    pause_s = 86_400.0 * (term == "outing")
    readings, clean = surveyed(error, pause_s=pause_s), surveyed(pause_s=pause_s)
    adjustment = adjusted(readings)
    assert term in adjustment.terms and np.std(readings.values - clean.values) > 0.25
    assert left_over(adjustment, readings, clean) < 0.6 * NOISE
    found = findings(adjustment, [])
    assert found["crossing_rms"] < 2.0 * NOISE < 0.4 * found["crossing_rms_before"]


@pytest.mark.parametrize("delay_s", [2.0, -3.5])
def test_a_delay_is_found_and_undone(delay_s):
    readings = surveyed(delay_s=delay_s)
    levelled = (adjustment := adjusted(readings)).levelled(readings)
    assert adjustment.delays_s == pytest.approx([delay_s] * 3, abs=0.4)
    assert np.std(levelled.values - field(levelled.places)) < 1.2 * NOISE
    assert np.std(readings.values - field(readings.places)) > 2.0 * NOISE


def test_lanes_along_a_channel_are_not_taken_for_a_tide():
    places = lanes(0, 12)
    tie = np.linspace(places[-1], (60.0, 0.0), 50)
    readings = surveyed(tracks=[np.vstack([places, tie])], truth=lambda at: 3.0 * np.sin(at[:, 1] / 7.0))
    adjustment = adjusted(readings)
    assert adjustment.crossings.count >= 8 and not adjustment.terms


def test_a_tide_that_no_crossing_shows_is_looked_for_only_if_it_is_expected():
    def one_boat(error=lambda *_: 0.0):
        return surveyed(error, tracks=[lanes(0, 12)])

    readings, clean = one_boat(lambda _, time_s: 0.6 * np.sin(time_s / 90.0)), one_boat()
    assert not adjusted(readings).terms
    assert left_over(adjustment := adjusted(readings, has_tide=True), readings, clean) < 0.7 * 0.42
    assert np.sqrt(adjustment.variance_at(readings.places, readings.values).mean()) > NOISE


def test_sources_that_never_meet_widen_the_error_bars_and_are_named():
    readings = surveyed(tracks=[lanes(0, 4) * 0.3, lanes(0, 4) * 0.3 + 150.0])
    adjustment = adjusted(readings)
    assert np.sqrt(adjustment.variance_at(readings.places, readings.values)).min() > 2.0 * NOISE
    assert (
        "too little to tell an offset from the field, for heron; egret"
        in findings(adjustment, [])["doubts"][0]
    )


def test_an_error_that_lasts_along_the_tracks_is_in_the_error_bars():
    readings = surveyed(lambda probe, time_s: 0.2 * np.sqrt(2.0) * np.sin(time_s / (7.0 + probe) + probe))
    adjustment = adjusted(readings)
    assert adjustment.track_sd == pytest.approx(0.2, rel=0.25)
    assert adjustment.variance_at(readings.places, readings.values).min() >= adjustment.track_sd**2
    assert not adjusted(readings, shore_value=0.0).variance_at(readings.places[:1], np.zeros(1)).any()


def test_a_drift_is_not_carried_beyond_the_last_crossing():
    shoaling = np.linspace((63.0, 0.0), (63.0, 300.0), 150)
    tracks = [lanes(0, 5), lanes(1, 5) + 1.3, shoaling]
    readings = surveyed(lambda probe, time_s: (probe - 1.0) * time_s / 400.0, tracks)
    errors = (adjustment := adjusted(readings)).errors(np.full(2, 2), np.array([130.0, 298.0]), "drift")
    assert "drift" in adjustment.terms and errors[0] == pytest.approx(errors[1])


def test_a_difference_across_land_is_no_offset():
    spit = Region([[(-5, -5), (255, -5), (255, 125), (126, 125), (126, 0), (124, 0), (124, 125), (-5, 125)]])
    tracks = [lanes(1, 8) * (1.1, 0.8) + (0, 20), lanes(1, 8) * (1.1, 0.8) + (118, 20)]
    readings = surveyed(lambda probe, _: 2.0 * probe, tracks)
    assert adjusted(readings).terms and not adjusted(readings, region=spit).terms


def test_a_probe_that_disagrees_is_left_out():
    readings = surveyed()
    readings.values[readings.probes == 1] *= -1.0
    adjustment, left_out = adjust(readings, Settings(), 4000)
    assert left_out == [1] and set(offsets_of(findings(adjustment, ["egret"]))) == {"heron", "grebe"}
    assert adjust(surveyed(lambda probe, _: 5.0 * probe), Settings(), 4000)[1] == []


def test_concentrations_are_levelled_by_factors():
    readings = surveyed()
    readings.values[:] = (clean := np.exp(readings.values + 8.0)) * np.array([2.0, 1.0, 1.0])[readings.probes]
    levelled = adjusted(readings, datum=frozenset({1}), floor=0.01).levelled(readings)
    assert levelled.values == pytest.approx(clean, rel=0.03)


def test_a_table_sorted_by_value_is_no_track():
    places = np.random.default_rng(0).uniform(0, 120, (400, 2))
    readings = surveyed(tracks=[places[np.argsort(field(places))]])
    assert not readings.sources[0].is_track and not adjusted(readings, has_tide=True).terms


@pytest.mark.parametrize("count", [1, 2, 41])
@pytest.mark.parametrize("is_still", [False, True])
def test_a_few_readings_or_one_spot_raise_nothing(count, is_still):
    track = lanes(0, 4)[:count] * (not is_still)
    adjustment = adjusted(readings := surveyed(tracks=[track, track]))
    assert np.isfinite(adjustment.variance_at(readings.places, readings.values)).all()
    assert list(offsets_of(findings(adjustment, []))) == list(NAMES[:2])


def test_a_long_survey_is_levelled_from_some_of_its_rows():
    readings = surveyed(lambda probe, _: 0.5 * probe, step_m=0.2)
    adjustment = Adjustment(readings, Settings(datum=frozenset({0})), 800)
    assert len(readings) > 9000
    assert list(offsets_of(findings(adjustment, [])).values()) == pytest.approx([0.0, 0.5, 1.0], abs=0.03)


def test_the_crossings_are_those_that_shapely_finds():
    readings = surveyed(tracks=[lanes(0, 4), lanes(1, 5) + 0.7])
    crossings = find_crossings(readings, readings.places)
    ours = np.sum(readings.places[crossings.rows] * crossings.weights[..., None], axis=2)
    lines = [shapely.LineString(readings.places[source.rows]) for source in readings.sources]
    theirs = shapely.get_coordinates(shapely.intersection(*lines))
    assert ours[:, 0] == pytest.approx(ours[:, 1]) and len(ours) == len(theirs) >= 20
    assert cdist(theirs, ours[:, 0]).min(axis=1).max() < 1e-9


def test_contrasts_match_plain_ordinary_kriging():
    points = np.random.default_rng(0).uniform(0, 50, (200, 2))
    contrasts = (neighbourhoods := Neighbourhoods(points)).contrasts(points)
    *variances, noise = neighbourhoods.variances
    for members, weights, left in zip(*contrasts, strict=True):
        apart = cdist(points[members], points[members]) / np.ptp(points, axis=0).max()
        covariance = sum(v * np.exp(-0.5 * (apart * 2**k) ** 2) for k, v in enumerate(variances))
        covariance += noise * np.eye(len(members))
        ones = np.ones((len(members) - 1, 1))
        system = np.block([[covariance[1:, 1:], ones], [ones.T, np.zeros((1, 1))]])
        assert -weights[1:] == pytest.approx(
            np.linalg.solve(system, [*covariance[0, 1:], 1.0])[:-1], abs=1e-7
        )
        assert left @ neighbourhoods.variances == pytest.approx(weights @ covariance @ weights)


def test_a_lawnmower_falls_into_its_lanes():
    readings = surveyed(tracks=[lanes(0, 6)])
    lines = survey_lines(readings, 6.0)
    on_lanes = [set(lines[np.isclose(readings.places[:, 1], y_m)][8:-8]) for y_m in np.linspace(10, 110, 6)]
    assert [len(one) for one in on_lanes] == [1] * 6 and len(set.union(*on_lanes)) == 6


@pytest.mark.parametrize("shift_m", [(2.0, 0.0), (0.0, -2.0), (-1.5, 1.5)])
def test_what_two_receivers_errors_explain_at_a_few_crossings_is_no_error_of_a_probe(shift_m):
    corners = [(5, 5), (5, 110), (50, 110), (60, 5), (8, 3)], [(35, 15), (115, 60), (115, 10), (38, 10)]
    readings = surveyed(tracks=[every(np.array(way, float), 2.0) for way in corners])
    readings.places[readings.probes == 1] += shift_m
    adjustment = adjusted(readings, position_error_m=1.5)
    assert adjustment.crossings.count == 2 and not adjustment.terms
    readings.values[readings.probes == 1] += 1.0
    offsets = offsets_of(findings(adjusted(readings, position_error_m=1.5, datum=frozenset({0})), []))
    assert offsets["egret"] == pytest.approx(1.0, abs=0.2)


def test_samples_that_were_taken_on_foot_are_no_track():
    random = np.random.default_rng(0)
    places = np.linspace((0, 0), (120, 120), 150) + random.normal(0.0, 3.0, (150, 2))
    assert not replace(surveyed(tracks=[places]), has_clock=False).sources[0].is_track
    assert replace(surveyed(), has_clock=False).sources[0].is_track
