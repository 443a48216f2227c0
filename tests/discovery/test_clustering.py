import datetime as dt
import json
import pickle
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adaptive_cluster.discovery.clustering import Clustering
from adaptive_cluster.exceptions import DataError

VERSION_1 = Path(__file__).with_name("clustering_version_1.json")

# The labels in VERSION_1. Never write that file again: it stands for users' stored files.
MIXED = [
    1,
    "1",
    2.5,
    float("inf"),
    False,
    2**70,
    "São Paulo",
    b"\x00\xff",
    ("a", 1, (2.0, None)),
    frozenset({1, "a"}),
    3 + 1j,
    Decimal("1.10"),
    Fraction(1, 3),
    UUID(int=7),
    dt.date(2020, 2, 29),
    dt.datetime(2020, 1, 1, 12, 30),
    dt.datetime(2020, 7, 1, tzinfo=ZoneInfo("Europe/Paris")),
    dt.time(9, 30),
    dt.timedelta(days=-1, microseconds=5),
    pd.Timestamp("2021-01-01 00:00:00.000000001", tz="Asia/Tokyo"),
    pd.Timedelta(7, "ns"),
    pd.Period("2020Q3"),
    pd.Interval(0, 5, "left"),
    np.int16(9),
    np.uint64(2**63 + 1),
    np.float32(0.1),
    np.float64(0.7),
    np.str_("text"),
    np.datetime64("1999-03-04"),
]


def clustering_of(index):
    labels = pd.Series(np.arange(len(index)) % 3, index=index)
    return Clustering(labels, method="threshold", tuning={"bandwidth": 2, "threshold": 0.25})


def objects(labels):
    return pd.Index(labels, dtype=object, tupleize_cols=False, name="unit")


def assert_same_labels(index, expected):
    assert list(index) == list(expected)
    assert [type(label) for label in index] == [type(label) for label in expected]


def test_clusters_are_numbered_by_falling_size():
    clusters = Clustering(pd.Series(list("xyzzyzw"), index=list("abcdefg")))
    assert clusters.labels.tolist() == [2, 1, 0, 0, 1, 0, 3]
    assert clusters.sizes.tolist() == [3, 2, 1, 1]
    assert clusters.n_clusters == 4
    assert clusters.members(1).tolist() == ["b", "e"]
    assert clusters.to_frame().loc["e"].to_dict() == {"cluster": 1, "size": 2}
    with pytest.raises(KeyError, match="from 0 to 3"):
        clusters.members(4)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (pd.Series([], dtype=int), "at least one"),
        (pd.Series([0, 1], index=["a", "a"]), "'a' came more than once"),
        (pd.Series([0, None], index=["a", "b"]), "'b' had none"),
    ],
)
def test_bad_labels_are_refused(labels, message):
    with pytest.raises(DataError, match=message):
        Clustering(labels)


def test_summary_names_the_members():
    labels = {"New York": 0, "Vermont": 0, "Ohio": 1, "Utah": 2}
    text = Clustering(labels, method="threshold", tuning={"threshold": 0.123456}).summary()
    assert "4 entities in 3 clusters" in text
    assert "threshold=0.1235" in text
    assert "2  New York, Vermont" in text
    assert "1 each  Ohio, Utah" in text
    assert "New York, Vermont" in text.as_html()


def test_long_summary_says_what_it_leaves_out():
    clusters = Clustering(pd.Series(np.arange(7000) % 70))
    text = clusters.summary()
    assert "and 40 more" in text and "and 20 more: see" in text
    assert max(map(len, text.splitlines())) <= 78
    assert "more" not in clusters.summary(max_clusters=None, max_members=None)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(4),
        pd.Index([3, 1, 2], dtype="uint8", name=7),
        pd.Index([3, 1, 2], dtype="Int64"),
        pd.Index([0.1, 1.0, np.inf], dtype="float32"),
        pd.Index([True, False]),
        pd.Index(["01", "1", "NA", "null"], name="code"),
        pd.Index(["a", "b"], dtype="string"),
        pd.CategoricalIndex(["b", "a"], categories=["c", "b", "a"], ordered=True),
        pd.to_datetime(["2020-01-01", "2020-07-01"]).as_unit("s"),
        pd.to_datetime(["2020-01-01", "2020-07-01"]).tz_localize("America/New_York"),
        pd.to_datetime(["2020-01-01", "2020-07-01"], utc=True),
        pd.to_timedelta([1, 2], unit="D"),
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.interval_range(0, 3),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["firm", None]),
        objects([("a", 1), ("b", 2)]),
        objects([1, 2]),
        objects(MIXED),
    ],
    ids=lambda index: str(index.dtype),
)
def test_json_keeps_the_index_whole(index):
    clusters = clustering_of(index)
    back = Clustering.from_json(clusters.to_json())
    pd.testing.assert_series_equal(back.labels, clusters.labels)
    assert_same_labels(back.labels.index, index)
    assert back == clusters


atoms = st.integers() | st.text() | st.floats(allow_nan=False) | st.dates() | st.binary()


@given(st.lists(atoms | st.tuples(atoms, atoms), min_size=1, unique=True))
def test_json_keeps_any_mixture(labels):
    back = Clustering.from_json(clustering_of(objects(labels)).to_json())
    assert_same_labels(back.labels.index, labels)


def test_version_1_still_opens():
    stored = Clustering.from_json(VERSION_1)
    assert_same_labels(stored.labels.index, MIXED)
    assert stored == clustering_of(objects(MIXED))
    assert stored.labels.index.name == "unit"


def test_paths_text_and_pickles_agree(tmp_path):
    tuning = {"bandwidth": np.int64(2), "on": ("x", "z"), "cut": np.inf}
    clusters = Clustering({"a": 0, "b": 0}, tuning=tuning, evidence={"big": np.ones(3)})
    path = tmp_path / "clusters.json"
    text = clusters.to_json(path)
    for source in (text, text.encode(), path, str(path)):
        assert Clustering.from_json(source) == clusters
    assert "big" not in text
    assert pickle.loads(pickle.dumps(clusters)) == clusters
    with pytest.raises(FileNotFoundError, match="neither a file nor"):
        Clustering.from_json(str(tmp_path / "other.json"))


def test_a_label_that_json_cannot_hold_writes_nothing(tmp_path):
    with pytest.raises(DataError, match="JSON cannot hold"):
        clustering_of(objects([object()])).to_json(tmp_path / "clusters.json")
    assert not list(tmp_path.iterdir())


def entities(value):
    return {"entities": {"name": None, "dtype": "object", "values": [value]}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2, by a newer release.*Upgrade"),
        ({"version": "1"}, "damaged"),
        ({"format": "other"}, "not a clustering"),
        ({"labels": [0, 1]}, "damaged"),
        ({"labels": ["a"]}, "not all integers"),
        ({"tuning": 3}, "wrong type"),
        ({"entities": {}}, "'values' is missing"),
        (entities({"type": "builtins.print", "value": "1"}), "not a known type"),
        (entities({"type": "numpy", "value": ["O", 1]}), "not a known type"),
        (entities({"type": "float", "value": "1 + 1"}), "damaged"),
    ],
)
def test_bad_documents_are_refused(change, message):
    document = json.loads(Clustering({"a": 0}).to_json()) | change
    with pytest.raises(DataError, match=message):
        Clustering.from_json(json.dumps(document))


@pytest.mark.parametrize("text", ["", '{"format": '])
def test_broken_json_is_refused(text):
    with pytest.raises(DataError, match="not valid JSON"):
        Clustering.from_json(text)
