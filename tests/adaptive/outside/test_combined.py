"""Coordinates beside time."""

import numpy as np
import pytest

from adaptive_cluster.adaptive.outside.places import by_places
from tests.adaptive.panels import BOTH, cr2, fit, frame, series, text


def on_a_map(groups, share):
    rng, n = np.random.default_rng(0), len(groups)
    x, y = (series(rng, groups, 40, share=share) for _ in range(2))
    return frame(x=x, y=y, lat=rng.uniform(30, 45, (n, 1)), lon=rng.uniform(-110, -80, (n, 1)))


def errors(data, formula="y ~ x"):
    both, time = (fit(data, formula, o, **BOTH) for o in ({"coordinates": ["lat", "lon"]}, {}))
    places = np.sqrt(by_places(time._scores, coordinates=["lat", "lon"]).cov[0, 0])
    return both, time.bse.iloc[0], places


def test_sources_that_agree_are_averaged():
    both, time, places = errors(on_a_map(np.arange(200), 0))
    assert both.bse["x"] == pytest.approx(max((time + places) / 2, cr2(both).bse["x"]))
    assert "averaged" in text(both) and len(both.notes) == 2


def test_links_that_are_not_spatial_are_kept_whole():
    both, time, places = errors(on_a_map(np.arange(200) % 8, 0.7))
    assert time > 2 * places and both.bse["x"] == pytest.approx(time)
    assert both.details["evidence"] == {"x": "time"} and both.clusters.n_clusters == 8


def test_one_treated_entity_keeps_the_error_from_its_controls():
    data = on_a_map(np.arange(60), 0)
    data["law"] = 1.0 * (data["unit"] == 0) * (data["year"] >= 2000)
    both, time, _ = errors(data, "y ~ law + x")
    assert both.bse["law"] == pytest.approx(time, rel=1e-3) and "Too few entities" in text(both)
    short = fit(
        data[data["year"].between(1999, 2001)], "y ~ law", {"coordinates": ["lat", "lon"]}, **BOTH
    )
    assert short.details["evidence"] == {"law": "the controls"}
