import numpy as np
import pandas as pd
import pytest

from adaptive_cluster.discovery.api import METHODS, discover
from adaptive_cluster.discovery.clustering import Clustering
from adaptive_cluster.exceptions import DataError
from adaptive_cluster.simulation import paper_panel

LONG = paper_panel(3, 9, 300, rng=1).assign(entity=lambda d: "e" + d.entity.astype(str))
LONG["block"] = LONG.entity.replace({"e8": "e0"})
WIDE = LONG.pivot(index="time", columns="entity", values="y")
NAMES = {"entity": "entity", "time": "time", "columns": "y"}
BLOCKS = LONG.groupby("entity").block.first()
TRUTH = [0, 0, 0, 1, 1, 1, 2, 2, 2]
JOINED = [0, 0, 0, 1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("method", METHODS)
def test_every_layout_finds_the_clusters(method):
    shuffled = LONG.sample(frac=1, random_state=0)
    for found in (
        discover(shuffled, **NAMES, method=method),
        discover(LONG.set_index(["entity", "time"]).y, method=method),
        discover(WIDE, method=method),
        discover(WIDE.to_numpy(), method=method),
        discover(WIDE * np.arange(1, 10) + 1000 * np.arange(9), method=method),
    ):
        assert found.labels.tolist() == TRUTH
        assert found.method == method


def test_missing_values_are_periods_that_an_entity_lacks():
    holed = LONG.assign(y=LONG.y.mask(np.random.default_rng(0).random(len(LONG)) < 0.1))
    long = discover(holed, **NAMES, method="threshold")
    wide = discover(holed.pivot(index="time", columns="entity", values="y"), method="threshold")
    assert long.labels.tolist() == TRUTH
    assert long.tuning["rows_dropped"] == holed.y.isna().sum()
    pd.testing.assert_frame_equal(long.evidence["cv"], wide.evidence["cv"])


def test_a_treatment_shows_the_groups_that_it_was_assigned_to():
    treated = np.random.default_rng(0).random((3, 300)) < 0.5
    frame = LONG.assign(y=treated[LONG.cluster, LONG.time])
    assert discover(frame, **NAMES, method="threshold").labels.tolist() == TRUTH


@pytest.mark.parametrize(
    "within", [BLOCKS[::-1], BLOCKS.to_dict(), {"e0": "a", "e8": "a"}, Clustering(BLOCKS)]
)
def test_within_by_entity(within):
    assert discover(WIDE, method="threshold", within=within).labels.tolist() == JOINED
    assert discover(LONG, **NAMES, method="threshold", within=within).labels.tolist() == JOINED


def test_within_by_row_or_column():
    levelled = WIDE.set_axis(pd.MultiIndex.from_frame(BLOCKS.reset_index()), axis=1)
    for data, options in [
        (LONG[::-1], {**NAMES, "within": "block"}),
        (LONG[::-1], {**NAMES, "within": LONG.block}),
        (LONG.set_index(["entity", "time"]), {"columns": "y", "within": "block"}),
        (WIDE, {"within": BLOCKS.tolist()}),
        (levelled, {"within": "block"}),
    ]:
        assert discover(data, method="threshold", **options).labels.tolist() == JOINED


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LONG, {**NAMES, "within": "time"}, "changes within"),
        (WIDE, {"within": [1, 2]}, "each of the 9 columns"),
        (WIDE, {"within": "block"}, "each of the 9 columns"),
        (WIDE, {"within": {"other": 1}}, "names none of them"),
        (WIDE, {"within": pd.Series([1, 2], ["e0", "e0"])}, "more than once"),
    ],
)
def test_bad_within_is_refused(data, options, message):
    with pytest.raises(DataError, match=message):
        discover(data, method="threshold", **options)


def test_misspelt_names_get_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'threshold'"):
        discover(WIDE, method="treshold")
    with pytest.raises(ValueError, match="Did you mean 'bandwidth'"):
        discover(WIDE, method="threshold", bandwith=2)


def test_row_numbers_do_not_pass_for_numbered_entities():
    with pytest.raises(DataError, match="looks like row numbers"):
        discover(WIDE.set_axis(range(9), axis=1), within=LONG["cluster"])
