"""Wide and long tables as one grid."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from adaptive_cluster.exceptions import DataError
from adaptive_cluster.panel.series import series_from_table
from tests.panels import make_panel

LONG = make_panel(3, 2, 9, missing=0.1).query("year != 1984")
WIDE = LONG.pivot(index="year", columns="unit", values="x")
EXPECTED = WIDE.reindex(range(1980, 1989)).to_numpy().T
PANEL = {"entity": "unit", "time": "year"}
TWICE = pd.concat([LONG.assign(x=LONG.x + 1), LONG.assign(x=LONG.x - 1)])


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (WIDE[::-1], {}),
        (WIDE.convert_dtypes(), {}),
        (WIDE.reset_index(), {"time": "year"}),
        (WIDE.assign(note="a"), {"columns": list(range(6))}),
        (EXPECTED.T, {}),
        (LONG, {**PANEL, "columns": "x"}),
        (LONG[["unit", "year", "x"]], PANEL),
        (LONG.set_index(["unit", "year"]).x, {}),
        (TWICE, {**PANEL, "columns": ["x"]}),
    ],
)
def test_every_layout_gives_the_same_grid(data, options):
    series, _ = series_from_table(data, **options)
    assert_allclose(series.values[0], np.nan_to_num(EXPECTED))
    assert_array_equal(series.observed, ~np.isnan(EXPECTED))
    assert series.entities.tolist() == list(range(6))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LONG, PANEL, "columns="),
        (LONG, {"entity": "unit"}, "both entity"),
        (LONG, {"time": "year"}, "'year' repeats"),
        (WIDE.assign(date=WIDE.index.astype(str)), {}, "time='date'"),
        (WIDE.fillna(np.inf), {}, "infinite"),
        (WIDE[[0, 0]], {}, "several columns"),
        (WIDE.iloc[:0], {}, "empty"),
        (np.ones(3), {}, "must be a table"),
    ],
)
def test_a_bad_table_is_explained(data, options, message):
    with pytest.raises(DataError, match=message):
        series_from_table(data, **options)
