"""Warnings name the user's line, and are held back in one thread without touching the others."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from threading import Barrier

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import adaptive_cluster as ac
from adaptive_cluster.exceptions import held_warnings, silence, warn


@pytest.fixture
def data():
    unit, year = np.divmod(np.arange(96), 8)
    x, y = np.random.default_rng(0).normal(size=(2, 96))
    adopted = np.where(unit % 2, 2004, 9999)
    return pd.DataFrame({"id": unit, "t": year + 2000, "x": x, "y": y, "adopted": adopted})


@pytest.mark.parametrize("quiet", [held_warnings, silence])
def test_a_quiet_thread_leaves_another_its_warnings(quiet):
    inside, done = Barrier(2), Barrier(2)

    def wait_quietly():
        with quiet():
            inside.wait()
            warn("held", ac.DataWarning)
            done.wait()

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        other = pool.submit(wait_quietly)
        inside.wait()
        warn("ours", ac.DataWarning)
        warnings.warn("theirs", FutureWarning, stacklevel=1)
        done.wait()
        other.result()
        assert warnings.filters == before
    assert [str(item.message) for item in caught] == ["ours", "theirs"]


def test_silence_covers_other_packages_even_where_warnings_are_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with silence():
            warnings.warn("theirs", FutureWarning, stacklevel=1)
        with pytest.raises(FutureWarning):
            warnings.warn("theirs", FutureWarning, stacklevel=1)


def test_held_warnings_nest():
    with held_warnings() as outer:
        with held_warnings() as inner:
            warn("a", ac.DataWarning)
        warn("b", ac.DataWarning)
    assert (inner, outer) == (["a"], ["b"])


def through_a_formula(data):
    ac.ols("y ~ event(adopted) | id + t", data, entity="id", time="t")


def through_statsmodels(data):
    ac.register()
    try:
        smf.ols("y ~ x + I(id == 0)", data).fit(cov_type="cluster", groups="id")
    finally:
        ac.unregister()


def through_the_standard_library(data):
    lazy = cached_property(ac.PanelOLS.fit)
    lazy.__set_name__(ac.PanelOLS, "fitted")
    lazy.__get__(ac.ols("y ~ x + I(2 * x)", data))


@pytest.mark.parametrize(
    "call", [through_a_formula, through_statsmodels, through_the_standard_library]
)
def test_a_warning_names_the_users_line(call, data):
    with pytest.warns(ac.AdaptiveClusterWarning) as caught:
        call(data)
    ours = [item for item in caught if issubclass(item.category, ac.AdaptiveClusterWarning)]
    assert {item.filename for item in ours} == {__file__}
