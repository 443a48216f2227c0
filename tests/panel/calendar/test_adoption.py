"""A date of adoption falls in the period that holds it, or means never, or is questioned."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import adaptive_cluster as ac

COUNT = np.arange(12)
YEARS = 2001 + COUNT
MONTHS = pd.period_range("2004-09", periods=12, freq="M")
QUARTERS = pd.period_range("2004Q1", periods=12, freq="Q")
WEEKS = pd.period_range("2020-11-16", periods=12, freq="W")
SPELLS = 1950 + 5 * COUNT
DAYS = pd.bdate_range("1991-12-23", periods=12)


def first_treated(periods, dates):
    """The place among `periods` of each date's period 0, or None for the never treated."""
    periods, dates = pd.Series(periods), pd.Series([*dates, None])
    unit, period = np.divmod(np.arange(len(dates) * 12), 12)
    data = pd.DataFrame({"unit": unit, "y": np.sin(unit + period)})
    data["when"], data["adopted"] = periods.array[period], dates.array[unit]
    sample = ac.ols("y ~ 0 + event(adopted, ref=None)", data, entity="unit", time="when").sample
    rows = sample.exog[period == 0][:-1]
    return [-sample.events[0].times[row.argmax()] if row.any() else None for row in rows]


ANNUAL = {
    "decimal": [2004.5, 2006.999],
    "year.month": [2004.07, 2006.12],
    "yyyymm": [200407, 200612],
    "yyyyww": [200430, 200652],
    "yyyyq": [20043, 20061],
    "yyyyddd": [2004180, 2006365],
    "yyyymmdd": [20040701, 20061231],
    "digits": ["200407", "200601"],
    "text": ["Q32004", "Q12006"],
    "mixed numbers": [2004, 20061231],
    "mixed text": ["2004", "July 2006"],
    "mixed types": [dt.date(2004, 7, 1), 2006],
}


@pytest.mark.parametrize("form", ANNUAL)
@pytest.mark.parametrize(
    "periods",
    [YEARS, YEARS + 0.5, YEARS.astype(str), pd.date_range("2001", periods=12, freq="YE")],
    ids=["numbers", "midyears", "text", "dates"],
)
def test_a_date_falls_in_its_year(periods, form):
    assert first_treated(periods, ANNUAL[form]) == [3, 5]


@pytest.mark.parametrize(
    ("periods", "dates"),
    [
        (COUNT + 1, [4.5, 6.99]),
        (MONTHS, [2004.95, 2005.15]),
        (MONTHS.strftime("%Y%m").astype(int), [20041231, 20050201]),
        (MONTHS.strftime("%Y%m").astype(int), [200412, 20050228]),
        (MONTHS.strftime("%m%Y").astype(int), [122004, 22005]),
        (np.round(MONTHS.year + (MONTHS.month - 1) / 12, 2), [2004.999, 2005.08]),
        (MONTHS.year + (MONTHS.month - 0.5) / 12, pd.to_datetime(["2004-12-31", "2005-02-01"])),
        (QUARTERS.year + (QUARTERS.quarter - 1) / 4, [2004.9, 2005.4]),
        (QUARTERS.year + (QUARTERS.quarter - 1) / 4, ["2004-12-15", "2005-05-15"]),
        (QUARTERS.strftime("Q%q%Y"), [200412, 200505]),
        (QUARTERS.year * 10 + QUARTERS.quarter, [200412, 200505]),
        (WEEKS, WEEKS[[3, 5]].to_timestamp() + pd.Timedelta(days=2)),
        (WEEKS.to_timestamp().strftime("%G-W%V"), WEEKS[[3, 5]].to_timestamp(how="end")),
        (DAYS.strftime("%y%m%d").astype(int), [911226, 911228]),
        (pd.period_range("2020", periods=12, freq="h"), ["2020-01-01 03:30", "2020-01-01 05:00"]),
        ([f"{year}-{year + 4}" for year in SPELLS], [1965, 1979.5]),
        ([f"{year}-{year + 4}" for year in SPELLS], ["1965-1969", "1975-1979"]),
        (pd.cut(SPELLS, [*SPELLS, 2010], right=False), [1965, 1979.5]),
    ],
)
def test_a_date_falls_in_the_period_that_holds_it(periods, dates):
    assert first_treated(periods, dates) == [3, 5]


@pytest.mark.parametrize(
    ("periods", "date", "far"),
    [
        *((YEARS, 2004, code) for code in (2050, 2099, 3000, 8888, 1e12, 209912, 99991231)),
        (COUNT, 3, 88),
        (MONTHS.strftime("%Y%m").astype(int), 200412, 300001),
        (MONTHS.strftime("%Y%m").astype(int), 200412, 2099),
        (MONTHS.strftime("%Y%m").astype(int), 200412, 999912),
        (MONTHS, "2004-12-01", "9999-12-31"),
        (MONTHS, pd.Timestamp("2004-12-01"), pd.Timestamp("2099-12-31")),
        (MONTHS, pd.Timestamp("2004-12-01"), pd.Timestamp("2020-01-01")),
        (MONTHS, MONTHS[3], pd.Period("2100-01", "M")),
        (MONTHS, dt.date(2004, 12, 1), dt.date.max),
    ],
)
def test_a_date_far_past_the_sample_means_never(periods, date, far):
    with pytest.warns(ac.DataWarning, match="taken to mean never treated") as caught:
        assert first_treated(periods, [date, far]) == [3, None]
    assert len(caught) == 1


def test_dates_near_the_sample_or_long_before_it_are_dates():
    assert first_treated(YEARS, [2020, 1950]) == [19, -51]
    assert first_treated(COUNT - 5, [0, -1]) == [5, 4]


@pytest.mark.parametrize(
    ("periods", "code", "place"),
    [
        (COUNT, 0, 0),
        (COUNT, -1, -1),
        (COUNT + 1, 0, -1),
        (COUNT + 1, -9.0, -10),
        (COUNT + 80, 99, 19),
        (MONTHS, pd.Timestamp("1970-01-01"), -416),
    ],
)
def test_a_code_that_could_be_a_date_is_questioned(periods, code, place):
    with pytest.warns(ac.DataWarning, match="If it means never treated"):
        assert first_treated(periods, [code]) == [place]


@pytest.mark.parametrize(
    ("periods", "dates", "message"),
    [
        (MONTHS, [2005], "cannot be placed"),
        (MONTHS, [2004.11, 2005.02], "decimal year, or a year and its month"),
        (QUARTERS, [200403, 200502], "month or in a quarter"),
        (YEARS, [2004, 17], "cannot be placed"),
        (YEARS, ["2004", "soon"], "cannot be placed"),
    ],
)
def test_a_date_that_cannot_be_placed_is_refused(periods, dates, message):
    with pytest.raises(ac.DataError, match=message):
        first_treated(periods, dates)


def test_new_rows_read_dates_as_the_fit_did():
    data = pd.DataFrame({"unit": np.repeat([0, 1, 2], 12), "when": np.tile(YEARS, 3)})
    data = data.assign(adopted=np.repeat([200407, 200612, np.nan], 12), y=np.sin(data.index))
    model = ac.ols("y ~ event(adopted, 2, 2)", data, entity="unit", time="when")
    assert_array_equal(model.sample.exog_for(data.iloc[15:])[0], model.exog[15:])
