"""Reports know what each column is, however it was named."""

import pickle
import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from tests.reporting.test_event_study import fit, make_data

DATA = make_data().assign(high=lambda data: data["entity"] % 2, kind=lambda data: data.entity % 3)
EFFECTS = "| entity + time"


def slim(res):
    res = pickle.loads(pickle.dumps(res))
    res.remove_data()
    return res


@pytest.fixture(scope="module")
def right():
    return ac.event_study(fit(DATA))


@pytest.mark.parametrize(
    "ends",
    [
        ("-3+", "2+"),
        ("\u2264\u22123", "\u22652"),
        ("before", "After"),
        ("-3 or less", "2 or more"),
        ("(-inf, -3]", "[2, inf)"),
        ("<-2", ">1"),
    ],
)
def test_named_ends_are_placed(right, ends):
    data = DATA.assign(k=DATA["rel"].astype(str).replace(dict(zip(["-3", "2"], ends, strict=True))))
    res = fit(data, f"y ~ C(k, Treatment('-1')) {EFFECTS}")
    for study in map(ac.event_study, (res, slim(res))):
        assert_allclose(study.to_frame(), right.to_frame(), atol=1e-9)
        assert study.pretrend.pvalue == pytest.approx(right.pretrend.pvalue)


def test_a_level_that_cannot_be_placed_is_named():
    data = DATA.assign(k=DATA["rel"].astype(str).replace({"2": "mature"}))
    with pytest.warns(ac.InferenceWarning, match="'mature' of .* cannot be placed"):
        ac.event_study(fit(data, f"y ~ C(k, Treatment('-1')) {EFFECTS}"))


@pytest.mark.parametrize("package", ["ours", "statsmodels", "pyfixest"])
def test_the_earliest_time_as_reference(package):
    data = DATA.assign(k=DATA["rel"].where(DATA["treated"] == 1, -3))
    if package == "ours":
        res = fit(data, f"y ~ C(k) {EFFECTS}")
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if package == "pyfixest":
                theirs = pytest.importorskip("pyfixest").feols(f"y ~ i(k, ref=-3) {EFFECTS}", data)
            else:
                theirs = smf.ols("y ~ C(k) + C(entity) + C(time)", data).fit()
        res = ac.get_robustcov_results(theirs, "cluster", groups="entity", inference="cr0")
    same = fit(DATA, f"y ~ event(adopted, 3, 2, ref=-3) {EFFECTS}")
    for one in (res, slim(res)):
        path = ac.event_study(one, "k").to_frame()["coef"]
        assert_allclose(path, ac.event_study(same).to_frame()["coef"], atol=1e-7)


def test_years_since_a_law_with_one_code_for_all_untreated_rows():
    since = DATA["time"] - DATA["adopted"]
    res = fit(DATA.assign(k=since.where(since >= 0, -99)), f"y ~ C(k) {EFFECTS}")
    study = ac.event_study(res)
    assert_allclose(study.to_frame()["coef"], res.params)
    assert np.isnan(study.pretrend.pvalue)
    assert any("measured from the level -99" in note for note in study.notes)


def test_a_table_matches_terms_and_effects_by_meaning():
    formulas = [
        "y ~ x:high + lag(x) | entity + kind^time",
        "y ~ high:x + lag(x, 1) + C(time):C(kind) | entity",
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ac.AdaptiveClusterWarning)
        fits = [fit(DATA, formula, inference="cr0") for formula in formulas]
        for shown in (fits, list(map(slim, fits))):
            frame = ac.table(shown, keep=["high:x", "lag(x)"], stars=False).to_frame()
            rows = frame.loc[["x:high", "lag(x)", "entity effects", "kind \u00d7 time effects"]]
            assert rows["(1)"].tolist() == rows["(2)"].tolist()
            assert "No" not in frame.to_numpy()
