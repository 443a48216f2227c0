"""The options of a fit, as keywords or in a dict."""

import pytest

import adaptive_cluster as ac
from adaptive_cluster.exceptions import held_warnings
from tests.panels import make_panel

DATA = make_panel(missing=0.1).assign(group=lambda d: d.group.mask(d.index == 3))


def test_keywords_equal_cov_kwds_and_mix_with_them():
    model, given = ac.ols("y ~ x", DATA), {"groups": "group"}
    expected = model.fit("cluster", {"groups": "group", "inference": "cr2"})
    assert model.fit("cluster", groups="group", inference="cr2").bse.equals(expected.bse)
    assert model.fit("cluster", given, inference="cr2").bse.equals(expected.bse)
    assert given == {"groups": "group"}


def test_a_misplaced_option_is_refused():
    model = ac.ols("y ~ x", DATA)
    with pytest.raises(ValueError, match="'groups' is given both"):
        model.fit("cluster", {"groups": "group"}, groups="unit")
    with pytest.raises(ValueError, match="Did you mean 'groups'"):
        model.fit("cluster", group="unit")
    with pytest.raises(TypeError, match="groups='state'"):
        model.fit("cluster", "unit")


@pytest.mark.parametrize(
    ("cov_type", "options"),
    [("nonrobust", {}), ("HC1", {}), ("cluster", {"groups": "year", "inference": "cr0"})],
)
def test_kept_singletons_count_as_they_do_with_dummies(cov_type, options):
    data = DATA[(DATA.unit > 3) | (DATA.year == DATA.year.min())]
    kept = ac.ols("y ~ x | unit", data, singletons="keep").fit(cov_type, options)
    dummies = ac.ols("y ~ x + C(unit)", data).fit("nonrobust")
    with held_warnings():
        dummies = dummies.get_robustcov_results(cov_type, **options)
    assert kept.nobs == len(data) > ac.ols("y ~ x | unit", data).fit().nobs
    assert kept.bse["x"] == pytest.approx(dummies.bse["x"], rel=1e-9)


@pytest.mark.parametrize("inference", ["cr1", "cr2", "cr3", "wild", "auto"])
def test_kept_singletons_are_clusters_and_survive_missing_groups(inference):
    data = DATA[(DATA.unit > 3) | (DATA.year == DATA.year.min())]
    data = data.assign(label=data.unit.mask(data.index == data.index[-1]))
    fits = [
        ac.ols("y ~ x | unit + year", data, singletons=choice).fit(
            "cluster", groups="label", inference=inference
        )
        for choice in ("keep", "drop")
    ]
    assert fits[0].n_groups == data.unit.nunique() > fits[1].n_groups
    assert fits[0].bse["x"] == pytest.approx(fits[1].bse["x"], rel=0.05)
    with pytest.raises(ValueError, match="singletons"):
        ac.ols("y ~ x | unit", data, singletons=True)
