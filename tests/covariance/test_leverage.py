"""CR2 and CR3 against their literal formulas, on designs that take each route and strain it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster.covariance.leverage import (
    adjustment,
    batches,
    columns,
    crossed,
    parts,
    satterthwaite,
)
from adaptive_cluster.fit import effects
from tests.panels import make_panel

pytestmark = pytest.mark.filterwarnings("ignore:Only one cluster")


def full_design(frame, regressors, absorb):
    dummies = [pd.get_dummies(frame[name], dtype=float) for name in absorb]
    return np.column_stack([frame[regressors], *(dummies or [np.ones(len(frame))])])


def literal_cr2(frame, regressors, absorb, weights, random_effects=False):
    """The covariance of the slopes and each one's degrees of freedom, from n x n matrices."""
    design, w = full_design(frame, regressors, absorb), frame[weights] if weights else 1.0
    root = np.sqrt(np.ones(len(frame)) * np.asarray(w))
    solver = np.linalg.pinv(design * root[:, None], rcond=1e-11) * root
    annihilator = np.eye(len(frame)) - design @ solver
    resid = annihilator @ frame["y"].to_numpy()
    loadings = []
    for rows in frame.groupby("group").indices.values():
        values, axes = np.linalg.eigh(annihilator[rows] @ annihilator[rows].T)
        inverse_root = (axes * np.where(values > 1e-11, np.abs(values), np.inf) ** -0.5) @ axes.T
        loadings.append(solver[: len(regressors), rows] @ inverse_root @ annihilator[rows])
    loadings = np.array(loadings)
    influence = loadings @ frame["y"].to_numpy()

    errors = np.eye(len(frame))
    if random_effects:
        same = np.equal.outer(*[frame["group"].to_numpy()] * 2)
        shared = np.outer(resid, resid)[same & (errors == 0)].mean()
        errors = max(np.mean(resid**2) - shared, 0) * errors + shared * same
    moments = [loadings[:, j] @ errors @ loadings[:, j].T for j in range(len(regressors))]
    return influence.T @ influence, [np.trace(m) ** 2 / np.sum(m**2) for m in moments]


def strained(kind):
    frame = make_panel(8, 2, 9, seed=3, missing=0 if kind.startswith("balanced") else 0.15)
    if "dominant" in kind:
        frame["group"] = np.where(frame["unit"] < 13, 0, frame["unit"])
    if "singletons" in kind:
        frame["group"] = frame["unit"]
    if "one-treated" in kind:
        frame["z"] = 1.0 * ((frame["group"] == 2) & (frame["year"] > 1984))
    if "skewed" in kind:
        frame["w"] = np.exp(1.5 * np.random.default_rng(0).standard_normal(len(frame)))
    if "flat" in kind:
        frame["w"] = 1e6 * (1 + frame["group"])
    return frame


KINDS = [
    *("balanced", "balanced-dominant", "balanced-singletons", "balanced-one-treated"),
    *("plain", "dominant", "singletons", "one-treated", "skewed", "flat"),
]
ABSORB = [[], ["unit"], ["year"], ["unit", "year"], ["unit", "year", "shift"]]


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("absorb", ABSORB, ids="-".join)
@pytest.mark.parametrize("kind", KINDS)
def test_cr2_equals_the_literal_formula(kind, absorb, weights):
    frame = strained(kind)
    model = ac.ols("y ~ x + z", frame, absorb=absorb or None, weights=weights)
    for df in ("satterthwaite", "imbens-kolesar"):
        res = model.fit("cluster", {"groups": "group", "inference": "cr2", "df": df})
        cov, dof = literal_cr2(frame, ["x", "z"], absorb, weights, df == "imbens-kolesar")
        assert_allclose(res.cov_params().iloc[-2:, -2:], cov, rtol=1e-8)
        assert_allclose(res.df_inference.iloc[-2:], dof, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:No standard error for 'z'")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("absorb", ABSORB, ids="-".join)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "dominant"])
def test_cr3_equals_refitting(kind, absorb, weights):
    frame = strained(kind)

    def slopes(part):
        root = np.sqrt(part[weights].to_numpy()) if weights else np.ones(len(part))
        design = full_design(part, ["x", "z"], absorb) * root[:, None]
        return np.linalg.lstsq(design, part["y"] * root, rcond=1e-11)[0][:2]

    changes = np.array([slopes(frame[frame["group"] != g]) for g in set(frame["group"])])
    changes -= slopes(frame)
    model = ac.ols("y ~ x + z", frame, absorb=absorb or None, weights=weights)
    res = model.fit("cluster", {"groups": "group", "inference": "cr3"})
    expected = np.sqrt(np.square(changes).sum(axis=0))
    if "one-treated" in kind:
        expected[1] = np.nan
        assert any("cannot be estimated once" in note for note in res.notes)
    assert_allclose(res.bse[["x", "z"]], expected, rtol=1e-8)

    other = res.get_robustcov_results(
        "cluster", groups="group", inference="cr3", scaled=True, center="mean"
    )
    assert_allclose(other.bse["x"] ** 2, (len(changes) - 1) * changes[:, 0].var(), rtol=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
def test_effects_too_many_to_factorize(monkeypatch, weights):
    monkeypatch.setattr(effects, "MAX_DIRECT", 2)
    monkeypatch.setattr(crossed, "MAX_DIRECT", 2)
    assert_literal(strained("plain"), ["unit", "year"], weights)


def assert_literal(frame, absorb, weights):
    model = ac.ols("y ~ x + z", frame, absorb=absorb, weights=weights)
    res = model.fit("cluster", {"groups": "group", "inference": "cr2"})
    cov, dof = literal_cr2(frame, ["x", "z"], absorb, weights)
    assert_allclose(res.cov_params(), cov, rtol=1e-8)
    assert_allclose(res.df_inference, dof, rtol=1e-8)
    return res


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("absorb", ABSORB[1:], ids="-".join)
@pytest.mark.parametrize("kind", ["plain", "dominant", "one-treated", "skewed", "flat"])
def test_clusters_compressed_to_their_cross_products(monkeypatch, kind, absorb, weights):
    frame, options = strained(kind), {"groups": "group", "inference": "cr3"}
    model = ac.ols("y ~ x", frame, absorb=absorb, weights=weights)
    by_rows = model.fit("cluster", options).bse
    monkeypatch.setattr(parts, "worth_compressing", lambda hat, *_: hat.groups.counts > 0)
    monkeypatch.setattr(columns, "_PIECE", 20)
    assert_literal(frame, absorb, weights)
    assert_allclose(model.fit("cluster", options).bse, by_rows, rtol=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
def test_compression_with_slopes_that_cross_the_clusters(monkeypatch, weights):
    model = ac.ols("y ~ x | unit + year[z]", strained("skewed"), weights=weights)
    options = {"groups": "group", "inference": "cr2"}
    by_rows = model.fit("cluster", options)
    monkeypatch.setattr(parts, "worth_compressing", lambda hat, *_: hat.groups.counts > 0)
    monkeypatch.delattr(parts, "Batch")
    found = model.fit("cluster", options)
    assert_allclose([found.bse, found.df_inference], [by_rows.bse, by_rows.df_inference], 1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("absorb", [["unit", "cell"], ["cell"], ["unit", "year", "cell"]], ids=str)
@pytest.mark.parametrize("batch_values", [1, 120, 10**5])
def test_effects_that_fall_into_blocks(monkeypatch, batch_values, absorb, weights):
    frame = make_panel(9, 3, 5, seed=3, missing=0.05)
    industry = frame["unit"] * 7 % 11 // 3
    frame["cell"] = industry * 10_000 + frame["year"].clip(upper=1982 + industry)
    if "year" in absorb:
        frame["cell"] = industry * 10_000 + frame["year"]
    whole = assert_literal(frame, absorb, weights)
    monkeypatch.setattr(crossed, "_ONE_BLOCK", 0)
    monkeypatch.setattr(crossed, "_NARROWEST", 1)
    monkeypatch.setattr(batches, "_BATCH_VALUES", batch_values)
    blocks = assert_literal(frame, absorb, weights)
    assert crossed.split_by(blocks._scores.effects, blocks._estimate.groups[0]).shape[0] > 2
    wild = {"groups": "group", "inference": "wild", "n_resamples": 99, "rng": 0}
    ours, plain = (r.get_robustcov_results("cluster", **wild).conf_int() for r in (blocks, whole))
    assert_allclose(ours, plain, rtol=1e-6)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(("n_groups", "width"), [(7, 9), (30, 4)])
@pytest.mark.parametrize("room", [1, 2**20])
def test_degrees_of_freedom_equal_the_sum_over_pairs(monkeypatch, room, n_groups, width, symmetric):
    monkeypatch.setattr(satterthwaite, "_PIECE", room)
    monkeypatch.setattr(satterthwaite, "_TABLE", room)
    rng = np.random.default_rng(0)
    left = rng.standard_normal((n_groups, 3, width))
    right = left if symmetric else left * np.linspace(-1, 2, width)
    own = left @ left.transpose(0, 2, 1)
    moments = satterthwaite.Satterthwaite(np.eye(3), own, left, right)
    blocks = -np.einsum("gsw,htw->ghst", left, right)
    blocks[range(n_groups), range(n_groups)] = own
    for q in (1, 2, 3):
        rows = rng.standard_normal((q, 3))
        each = np.linalg.solve(rows @ own.sum(axis=0) @ rows.T, rows @ blocks @ rows.T)
        variance = np.einsum("ghst,ghts->", each, each) + np.square(each.trace(0, 2, 3)).sum()
        assert_allclose(moments.of_joint(rows), q * (q + 1) / variance)
    assert_allclose(moments.of_contrasts(rows), [moments.of_joint(-row[None]) for row in rows])


def test_single_precision_between_clusters_leaves_nine_digits(monkeypatch):
    model = ac.ols("y ~ x + z", make_panel(900, 1, 5, missing=0.1), absorb=["unit", "year"])
    found = []
    for many in (np.inf, 0):
        monkeypatch.setattr(satterthwaite, "_MANY", many)
        res = model.fit("cluster", {"groups": "unit", "inference": "cr2"})
        found.append([*res.df_inference, res.f_test("x, z").df_denom])
        assert res._estimate.df._is_slight == (many == 0)
    assert_allclose(*found, rtol=1e-9)


def test_a_cluster_with_nearly_all_the_weight():
    frame = make_panel(4, 3, 20, seed=1, missing=0.1)
    frame["w"] = 1 + frame["unit"] % 3 + 2000.0 * (frame["group"] == 0) * frame["unit"]
    model = ac.ols("y ~ x + z", frame, absorb=["unit", "year"], weights="w")
    res = model.fit("cluster", {"groups": "group", "inference": "cr2"})
    assert_allclose(
        res.cov_params(), literal_cr2(frame, ["x", "z"], ["unit", "year"], "w")[0], 1e-5
    )


def test_too_much_work_is_refused_before_any_is_done(monkeypatch):
    monkeypatch.setattr(effects, "MAX_DIRECT", 2)
    monkeypatch.setattr(crossed, "MAX_DIRECT", 2)
    monkeypatch.setattr(adjustment, "MAX_CELLS", 1)
    monkeypatch.delattr(adjustment, "adjusted_parts")
    model = ac.ols("y ~ x", strained("plain"), absorb=["unit", "year"])
    with pytest.raises(ac.LimitError, match="too many linked levels"):
        model.fit("cluster", {"groups": "group", "inference": "cr2"})


def test_many_clusters_take_the_other_route_to_the_same_joint_test():
    frame = make_panel(30, 1, 4)
    options = {"groups": "group", "inference": "cr2"}
    narrow = ac.ols("y ~ x + z", frame, absorb=["unit", "year"]).fit("cluster", options)
    wide = ac.ols("y ~ x + z + C(unit) + C(year)", frame).fit("cluster", options)
    assert_allclose(narrow.f_test("x, z").df_denom, wide.f_test("x, z").df_denom, rtol=1e-9)


def test_clusters_of_one_row_give_hc2_and_hc3():
    frame = make_panel(4, 2, 8, missing=0.1)
    model = ac.ols("y ~ x + z", frame, absorb=["unit", "year"])
    for cluster, rows in (("cr2", "HC2"), ("cr3", "HC3")):
        res = model.fit("cluster", {"groups": np.arange(len(frame)), "inference": cluster})
        assert_allclose(res.bse, model.fit(rows).bse, rtol=1e-9)


@pytest.mark.parametrize("weights", [None, "w"])
def test_many_regressors_in_a_dominant_cluster_need_no_iteration(monkeypatch, weights):
    """Each is nearly that cluster's own, so its block has eigenvalues all the way down to zero."""
    frame, rng = strained("dominant"), np.random.default_rng(0)
    names = [f"c{j}" for j in range(15)]
    elsewhere = np.where(frame[["group"]] == 0, 1, np.append(0, np.logspace(-3, 0, 14)))
    frame[names] = rng.standard_normal((len(frame), 15)) * elsewhere
    monkeypatch.setattr(parts, "worth_compressing", lambda hat, *_: hat.groups.counts < 0)
    monkeypatch.delattr(batches.BlockMatrix, "singular_power")
    model = ac.ols(f"y ~ {' + '.join(names)} | unit + year", frame, weights=weights)
    res = model.fit("cluster", {"groups": "group", "inference": "cr2"})
    cov, dof = literal_cr2(frame, names, ["unit", "year"], weights)
    assert_allclose(res.bse, np.sqrt(cov.diagonal()), rtol=1e-6)
    assert_allclose(res.df_inference, dof, rtol=1e-6)
