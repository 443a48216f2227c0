"""Terms that count periods question a doubtful calendar, and lags explain the rows they lose."""

import re
import warnings
from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adaptive_cluster as ac

PANEL = {"entity": "unit", "time": "when"}


def panel(times, n_units=8):
    times, rng = pd.Series(times), np.random.default_rng(0)
    unit, period = np.divmod(np.arange(n_units * len(times)), len(times))
    x, y = rng.normal(size=(2, len(unit)))
    when = times.iloc[period].reset_index(drop=True)
    adopted = when.where(period == 2).groupby(unit).transform("first").where(unit % 2 == 0)
    return pd.DataFrame(
        {"unit": unit, "period": period, "when": when, "adopted": adopted, "x": x, "y": y}
    )


def said_by(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught if warning.category is ac.DataWarning]


DOUBTFUL = {
    "quarters or halves": [
        100 * year + part for year in (2010, 2011, 2012) for part in (1, 2, 3, 4)
    ],
    "two-digit years": [95, 96, 97, 98, 99, 0, 1, 2, 3, 4],
    "coded dates": [100 * year + month for year in (19, 20) for month in range(1, 13)],
    "unevenly spaced": [1, 2, 3, 4, 20, 21, 40, 41, 60, 61],
}


@pytest.mark.parametrize("doubt", DOUBTFUL)
@pytest.mark.parametrize(
    ("terms", "cov_type"),
    [
        ("x", "driscoll-kraay"),
        ("lag(x) + lead(x)", "HC1"),
        ("diff(x)", "HC1"),
        ("event(adopted, 2, 1)", "HC1"),
    ],
)
def test_every_use_of_a_doubtful_calendar_is_warned_of_once(doubt, terms, cov_type):
    data = panel(DOUBTFUL[doubt])
    said = said_by(lambda: ac.ols(f"y ~ {terms}", data, **PANEL).fit(cov_type))
    assert sum(doubt in message for message in said) == 1


@pytest.mark.parametrize(
    "times",
    [
        [*range(1990, 1998), *range(1999, 2016, 2)],
        [100 * year + part for year in range(2010, 2015) for part in (1, 2, 3, 4)],
        [f"{year}-{part}" for year in range(2010, 2015) for part in (1, 2)],
        [f"{month} {year}" for year in range(2010, 2015) for month in ("Jun", "Jul", "Aug")],
    ],
)
def test_rows_lost_to_the_calendar_are_counted_and_the_advice_works(times):
    data = panel(times)
    models = []
    (message,) = said_by(lambda: models.append(ac.ols("y ~ lag(x)", data, **PANEL)))
    assert f"no value in {len(data) - len(models[0].endog)} of {len(data)} rows" in message
    assert "the calendar of 'when'" in message
    data["when"] = eval(re.search(r"use (.*)\.$", message)[1], {"pd": pd, "data": data})
    assert_allclose(
        ac.ols("y ~ 0 + lag(x)", data, **PANEL).exog[:, 0], data.x[data.period < len(times) - 1]
    )


def test_waves_with_no_neighbour_are_refused_by_name():
    with pytest.raises(ac.DataError, match=r"calendar of 'when'.*between 2001 and 2004.*rank"):
        ac.ols("y ~ lag(x)", panel([2001, 2004, 2006, 2008, 2011]), **PANEL)


def test_other_causes_are_told_apart():
    data = panel(range(30))
    turn = (data.period + data.unit) % 3 == 0
    with pytest.warns(ac.DataWarning, match="their entities have no row"):
        ac.ols("y ~ lead(x)", data[~turn], **PANEL)
    with pytest.warns(ac.DataWarning, match="the value is missing in the period"):
        ac.ols("y ~ lag(x)", data.assign(x=data.x.mask(turn)), **PANEL)


def test_the_losses_of_several_lags_add_up():
    data = panel(range(60)).query("(period + unit) % 10 > 0")
    ac.ols("y ~ lag(x)", data, **PANEL)
    (message,) = said_by(lambda: ac.ols("y ~ lag(x, range(1, 5))", data, **PANEL))
    assert "with earlier terms" in message


def test_ordinary_losses_pass_in_silence():
    data = panel(range(1980, 2010))
    ac.ols("y ~ lag(x, range(1, 21)) + lag(diff(y))", data.query("period > unit"), **PANEL)
    ac.ols("y ~ lag(x)", data.query("when != 1990").sample(frac=0.9, random_state=0), **PANEL)
    thinned = data.query("when < 1992 or when % 2 == 0")
    ac.ols("y ~ lag(x)", thinned, subset=thinned.when < 1992, **PANEL)


def test_unchanged_rows_are_predicted_as_fitted_and_changed_ones_explained():
    data = panel(range(12))
    res = ac.ols("y ~ lag(x) + diff(x, 2) | unit", data, **PANEL).fit()
    some = data.query("period > 1 and (period + unit) % 3 == 0")
    assert_allclose(res.predict(some), res.fittedvalues[some.index])
    for _ in range(2):
        (message,) = said_by(lambda: res.predict(some.assign(x=some.x + 1)))
        assert re.search("predicted as NaN.*other values than the new data", message)


CODES = {
    "M": "%m%Y %y%m %m%y M%m%y %m.%Y %y.%m %b%y",
    "Q": "Q%q%Y Q%q%y %q%Y %q%y %y%q %q.%Y Q%qFY%y",
    "D": "%y%m%d %d%m%y %m%d%y %d%m%Y D%y%m%d",
}


@pytest.mark.parametrize(
    ("frequency", "form"), [(key, form) for key, forms in CODES.items() for form in forms.split()]
)
def test_a_coded_calendar_gives_the_right_lag_or_a_word_of_it(frequency, form):
    """A single year of months, or month of days, can look like evenly spaced plain numbers."""
    for start, count in product(("1998-11-20", "2019-12-28"), (4, 12, 30)):
        data = panel(pd.period_range(start, periods=count, freq=frequency).strftime(form), 2)
        with warnings.catch_warnings(), suppress(ac.DataError, ac.DataWarning, ac.LimitError):
            warnings.simplefilter("error", ac.DataWarning)
            lags = ac.ols("y ~ 0 + lag(x)", data, **PANEL).exog[:, 0]
            assert_allclose(lags, data.x[data.period < count - 1])
