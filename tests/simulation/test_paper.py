import numpy as np
import pandas as pd
import pytest

from adaptive_cluster.discovery.clustering import Clustering
from adaptive_cluster.simulation import paper_panel, purity


def test_the_design_has_the_stated_moments():
    panel = paper_panel(2, 4, 40_000, beta=3, rho=0.2, phi=0.6, rng=0)
    y = panel.y.to_numpy().reshape(4, -1) - 3
    shared, own = 0.5 / (1 - 0.6**2), 0.5 / (1 - 0.2**2)
    blocks = np.kron(np.eye(2), np.ones((2, 2)))
    np.testing.assert_allclose(y @ y.T / 40_000, shared * blocks + own * np.eye(4), atol=0.04)
    lagged = y[:, 1:] @ y[:, :-1].T / 40_000
    np.testing.assert_allclose(lagged, 0.6 * shared * blocks + 0.2 * own * np.eye(4), atol=0.04)


def test_the_first_period_is_already_stationary():
    panel = paper_panel(20_000, 20_000, 1, rho=0.9, phi=0.9, rng=0)
    assert panel.y.var() == pytest.approx(1 / (1 - 0.81), rel=0.04)


@pytest.mark.parametrize("options", [{"n_entities": 3}, {"rho": 1}, {"n_periods": 0}])
def test_impossible_designs_are_refused(options):
    with pytest.raises(ValueError, match="must"):
        paper_panel(**options)


def test_purity_matches_entities_by_name():
    found = Clustering({"a": 0, "b": 0, "c": 0, "d": 1})
    truth = pd.Series({"d": "x", "c": "x", "b": "y", "a": "y"})
    assert purity(found, truth) == pytest.approx((2 / 3, 5 / 6, 2))
    assert purity(range(4), truth) == (1, 1, 4)
    with pytest.raises(ValueError, match="Every entity needs"):
        purity(found, truth.rename({"a": "e"}))
    with pytest.raises(ValueError, match="not 4 and 1"):
        purity(found, [0])
