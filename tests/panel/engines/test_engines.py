"""A fit to a lazy frame against the same fit to its rows in memory."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.exceptions import held_warnings
from adaptive_cluster.panel.engines import sums
from tests.people import CASES, METHODS, PANEL, assert_same, messy, people

DATA, MESSY = people(1500), messy()
DECADE = 10
FORMULA = "y ~ law + x | state + year"


def duck(data):
    table = pa.Table.from_pandas(data) if isinstance(data, pd.DataFrame) else data
    return pytest.importorskip("duckdb").from_arrow(table)


def lazy(data):
    return pytest.importorskip("polars").from_pandas(data).lazy()


def both(formula, frame, rows, cov_type="cluster", options=None, **keywords):
    """The two fits, which must also give the same warnings."""
    fits, heard = [], []
    for data in (frame, rows):
        with held_warnings() as messages:
            fits.append(ac.ols(formula, data, **PANEL | keywords).fit(cov_type, options))
        heard.append(set(messages))
    assert heard[0] == heard[1]
    return fits


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    found = tmp_path_factory.mktemp("engines") / "messy.parquet"
    pq.write_table(MESSY, found)
    return str(found)


@pytest.fixture(params=["duckdb", "polars"])
def read(request):
    engine = pytest.importorskip(request.param)
    return engine.scan_parquet if request.param == "polars" else engine.read_parquet


@pytest.mark.parametrize("case", CASES)
def test_messy_files(read, path, case):
    formula, keywords = CASES[case]
    assert_same(*both(formula, read(path), MESSY, "adaptive", **keywords))


def test_a_dask_cluster_on_loopback(path):
    distributed, psutil = pytest.importorskip("distributed"), pytest.importorskip("psutil")
    frame = pytest.importorskip("dask.dataframe").read_parquet(path).repartition(npartitions=2)

    def listening():
        return {c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"}

    before = listening()
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(n_workers=2, processes=False, **local)
    with cluster, distributed.Client(cluster):
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        formula, keywords = CASES["all at once"]
        assert_same(*both(formula, frame, MESSY, "adaptive", **keywords))


@pytest.fixture(scope="module", params=[None, "w"])
def models(request):
    return [ac.ols(FORMULA, data, weights=request.param, **PANEL) for data in (duck(DATA), DATA)]


@pytest.mark.filterwarnings("ignore::adaptive_cluster.InferenceWarning", "ignore:With 12 periods")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_that_sums_by_cell_can_serve(models, method):
    assert_same(*(model.fit(*METHODS[method]) for model in models))


@pytest.mark.filterwarnings("ignore::adaptive_cluster.InferenceWarning")
def test_what_is_read_from_a_result(models):
    ours, theirs = (model.fit("cluster", inference="cr2") for model in models)
    assert ac.table([ours]).as_text() == ac.table([theirs]).as_text()
    assert str(ours.summary()) == str(theirs.summary())
    assert_allclose(ours.t_test("law = x").pvalue, theirs.t_test("law = x").pvalue)
    assert_allclose(ours.effects["year"], theirs.effects["year"], atol=1e-9)
    for ask in (
        lambda res: res.get_robustcov_results("cluster", groups=["town", "region"]).bse,
        lambda res: ac.compare(res, ["entity", "two-way", "town"]).to_frame()["std_err"],
        lambda res: ac.cluster_diagnostics(res, "region").to_frame(),
        lambda res: ac.placebo(res, kind="law", methods=["cluster"], n_resamples=3).pvalues,
    ):
        assert_allclose(ask(ours), ask(theirs), 1e-6)


def test_prediction_remembers_the_callers_variables():
    formula = "y ~ np.log(age / DECADE) + C(x > 0) | state + I(age > 4 * DECADE)"
    ours, theirs = (ac.ols(formula, data).fit() for data in (duck(DATA), DATA))
    assert_allclose(ours.predict(DATA.head()), theirs.predict(DATA.head()))


@pytest.mark.parametrize("term", ["event(adopted, by_cohort=True)", "event(adopted, 2, 2):female"])
def test_event_studies_weigh_the_same_rows(term):
    formula = f"y ~ {term} + x | state + year"
    ours, theirs = both(formula, duck(DATA), DATA, "adaptive", weights="w")
    assert_same(ours, theirs)
    with held_warnings():
        found = [ac.event_study(res, weights="rows").average for res in (ours, theirs)]
    assert_allclose(*found, 1e-6)


def test_rows_without_groups_are_dropped_and_counted():
    assert_same(*both(FORMULA, duck(MESSY), MESSY, options={"groups": "town"}))


def test_traps_in_the_rows_are_still_seen():
    data = DATA.assign(once=np.arange(len(DATA)) == 7)
    ours, _ = both("y ~ x + once | state", duck(data), data)
    assert np.isnan(ours.bse["once"])
    with pytest.warns(ac.DataWarning, match=f"in {DATA.adopted.isna().sum()} rows.*your controls"):
        ac.ols("y ~ I(year >= adopted) | state + year", duck(DATA), **PANEL)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(40, 400), st.sampled_from([None, "w", "f", "lat"]))
def test_sparse_cells_with_singletons_and_weights(seed, n, weights):
    data = people(n, 8, 7, seed)
    formula = "y ~ x * age + price | town + year"
    assert_same(*both(formula, duck(data), data, options={"inference": "cr2"}, weights=weights))


def test_categories_keep_their_order():
    pl = pytest.importorskip("polars")
    frame = pl.from_pandas(DATA).cast({"school": pl.Enum(["none", "high", "college"])})
    assert_same(*both("y ~ school", frame.lazy(), frame))


NEED_ROWS = {
    "resid": lambda res: res.resid,
    "fittedvalues": lambda res: res.fittedvalues,
    "exog": lambda res: res.model.exog,
    "Prediction without new data": lambda res: res.predict(),
    "HC3": lambda res: res.get_robustcov_results("HC3").bse,
    "HC1": lambda res: ac.compare(res, ["robust", "entity"]).to_frame()["std_err"],
    "Values for groups": lambda res: res.model.fit("cluster", groups=DATA.town.to_numpy()).bse,
    "regression_weights": lambda res: ac.regression_weights(res, "law").to_frame(),
    "fine=None": lambda res: ac.cluster_level_test(res, None, "state", n_resamples=9).pvalues,
}


@pytest.mark.parametrize("what", NEED_ROWS)
def test_what_needs_rows_is_refused_or_else_collected_aloud(what):
    ask = NEED_ROWS[what]
    refusing, collecting, rows = (
        ac.ols(FORMULA, data, **PANEL).fit("cluster") for data in (duck(DATA), lazy(DATA), DATA)
    )
    with pytest.raises(ac.InferenceError, match=f"{what}.*only sums by cell"):
        ask(refusing)
    with pytest.warns(ac.DataWarning, match=f"{what}.*LazyFrame is collected"):
        assert_allclose(ask(collecting), ask(rows))


@pytest.mark.parametrize(
    ("term", "keywords", "message"),
    [
        ("center(x)", {}, r"term 'center\(x\)' needs the rows"),
        ("I(x - x.mean())", {}, r"term 'I\(x - x.mean\(\)\)' needs the rows"),
        ("C(pd.qcut(x, 3))", {}, "term .*qcut.* needs the rows"),
        ("DATA.age.to_numpy()", {}, "term .* needs the rows"),
        ("x", {"weights": DATA.w.to_numpy()}, "Values for weights"),
        ("x", {"subset": lambda rows: rows.x > rows.x.median()}, "subset needs the rows"),
    ],
)
def test_a_call_that_the_engine_cannot_run(term, keywords, message):
    with pytest.raises(ac.DataError, match=message):
        ac.ols(f"y ~ {term}", duck(DATA), **keywords)
    with pytest.warns(ac.DataWarning, match=f"{message}.*LazyFrame is collected"):
        ours = ac.ols(f"y ~ {term}", lazy(DATA), **keywords).fit()
    assert_same(ours, ac.ols(f"y ~ {term}", DATA, **keywords).fit())


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("y ~ np.log(f - 1)", {}, f"'np.log.f - 1.' is infinite in {(DATA.f == 1).sum()} rows"),
        ("y ~ I(x / (f - 1))", {}, "is infinite"),
        ("y ~ x", {"weights": "x"}, f"weights is negative in {(DATA.x < 0).sum()} rows"),
        ("y ~ x", {"freq_weights": "w"}, "freq_weights is fractional"),
        ("y ~ agee", {}, "neither a column.*'age'"),
        ("y ~ x", {"entity": "stat"}, "no column 'stat'.*'state'"),
        ("y ~ x", {"subset": lambda rows: rows.age < 0}, "subset is empty"),
        ("y ~ np.log(-age)", {}, "No rows are left: all 1,500"),
        ("school ~ x", {}, "must hold numbers"),
    ],
)
def test_bad_input(formula, keywords, message):
    for frame in (duck(DATA), lazy(DATA)):
        with pytest.raises(ac.DataError, match=message):
            ac.ols(formula, frame, **keywords)


def test_too_many_cells_are_refused_before_they_are_summed(monkeypatch):
    monkeypatch.setattr(sums, "MAX_SUMMED_CELLS", 1000)
    monkeypatch.delattr(sums._Query, "sums")
    with pytest.raises(ac.LimitError, match=r"1,500 cells .* limit of 1,000.*'wage'"):
        ac.ols("y ~ x | wage", duck(DATA))
    with pytest.warns(ac.DataWarning, match="1,500 cells.*LazyFrame is collected"):
        assert ac.ols("y ~ x", lazy(DATA), entity="wage").fit().nobs == 1500


def test_files_that_change_or_go(read, tmp_path):
    DATA.to_parquet(file := tmp_path / "people.parquet")
    frame = read(str(file))
    model = ac.ols(FORMULA, frame, **PANEL)
    DATA.assign(y=DATA.y + 1e-3).to_parquet(file)
    with pytest.raises(ac.DataError, match=r"other rows than|could not read"):
        model.fit("cluster", groups="town")
    file.unlink()
    with pytest.raises(ac.DataError, match=r"(?s)could not read.*people\.parquet"):
        ac.ols(FORMULA, frame, **PANEL)


def test_saved_results_open_without_the_engine(tmp_path):
    fits = [ac.ols(FORMULA, data, **PANEL).fit("adaptive") for data in (duck(DATA), lazy(DATA))]
    (tmp_path / "fits").write_bytes(pickle.dumps(fits))
    program = (
        "import pickle, sys; sys.modules.update(duckdb=None, polars=None)\n"
        "for res in pickle.load(open(sys.argv[1], 'rb')):\n"
        "    print(res.get_robustcov_results('cluster', groups='state').summary())"
    )
    shown = subprocess.check_output([sys.executable, "-c", program, tmp_path / "fits"], text=True)
    expected = fits[0].get_robustcov_results("cluster", groups="state").summary()
    assert shown == f"{expected}\n" * 2
    from_duckdb, from_polars = pickle.loads(pickle.dumps(fits))
    with pytest.raises(ac.InferenceError, match=r"'town'.*Fit again"):
        from_duckdb.get_robustcov_results("cluster", groups="town")
    with pytest.warns(ac.DataWarning, match="collected"):
        assert len(from_polars.resid) == len(DATA)
    from_duckdb.remove_data()
    assert str(from_duckdb.summary()) == str(fits[0].summary())
    assert from_duckdb.nobs == len(DATA)
