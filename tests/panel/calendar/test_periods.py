"""Order, gaps and frequency of every form of time."""

import datetime as dt
import pickle
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adaptive_cluster.exceptions import DataError, DataWarning, LimitError
from adaptive_cluster.panel.calendar.periods import describe, warn_if_sparse
from adaptive_cluster.panel.rows import Rows

MONTHS = pd.date_range("1998-02-01", periods=40, freq="MS")
QUARTERS = pd.period_range("1998Q3", periods=40, freq="Q")
DAYS = pd.date_range("2020-02-20", periods=40)
WEEKS = pd.date_range("2020-10-02", periods=40, freq="7D")
COUNT = np.arange(40)
DECIMAL = (MONTHS.year + (MONTHS.month - 1) / 12).to_numpy()

REGULAR = {
    "steps of 1": {
        "integers": COUNT - 5,
        "whole floats": COUNT * 1.0,
        "digits": COUNT.astype(str),
        "counter": [f"wave {n}" for n in COUNT],
        "int8 near its ends": (COUNT + 88).astype("int8"),
        "Decimal": [Decimal(int(n)) for n in COUNT],
        "numbers and digits": [int(n) if n % 2 else str(n) for n in COUNT],
        "alphabetically ordered digits": pd.Categorical(COUNT.astype(str), ordered=True),
    },
    "annual": {
        "years": 1980 + COUNT,
        "year ends": pd.date_range("1980", periods=40, freq="YE"),
        "school years": [f"{y}-{(y + 1) % 100:02}" for y in 1980 + COUNT],
        "fiscal years": [f"FY{y}" for y in 1980 + COUNT],
        "FY99": [f"FY{y % 100:02}" for y in 1980 + COUNT],
        "FY 1990/91": [f"FY {y}/{(y + 1) % 100:02}" for y in 1980 + COUNT],
        "FY99-00": [f"FY{y % 100:02}-{(y + 1) % 100:02}" for y in 1980 + COUNT],
        "Fiscal Year 1990": [f"Fiscal Year {y}" for y in 1980 + COUNT],
        "y99": [f"y{y % 100:02}" for y in 1980 + COUNT],
        "1990 FY": [f"{y} FY" for y in 1980 + COUNT],
        "World Bank": [f"{y} [YR{y}]" for y in 1980 + COUNT],
        "medieval dates": [dt.date(1300 + n, 6, 1) for n in range(40)],
        "survey days": [dt.date(1980 + n, 4 + n % 3, 1 + n % 27) for n in range(40)],
    },
    "every 5 years": {
        "five-year steps": 1800 + 5 * COUNT,
        "five-year dates": pd.date_range("1800", periods=40, freq="5YS"),
        "five-year spells": [f"{y}-{y + 4}" for y in 1800 + 5 * COUNT],
    },
    "half-yearly": {
        "1990h1": [f"{1990 + n // 2}h{n % 2 + 1}" for n in COUNT],
        "H11990": [f"H{n % 2 + 1}{1990 + n // 2}" for n in COUNT],
        "S11990": [f"S{n % 2 + 1}{1990 + n // 2}" for n in COUNT],
        "1H90": [f"{n % 2 + 1}H{(90 + n // 2) % 100:02}" for n in COUNT],
        "19902": 10 * (1990 + COUNT // 2) + COUNT % 2 + 1,
    },
    "quarterly": {
        "quarters": QUARTERS,
        "1990Q1": QUARTERS.astype(str),
        "Q1 1990": QUARTERS.strftime("Q%q %Y"),
        "1990-q1": QUARTERS.strftime("%Y-q%q"),
        "1990:1": QUARTERS.strftime("%Y:%q"),
        "FY1990Q1": QUARTERS.strftime("FY%YQ%q"),
        "1QFY99": QUARTERS.strftime("%qQFY%y"),
        "1990 Quarter 1": QUARTERS.strftime("%Y Quarter %q"),
        "Q1 FY99": QUARTERS.strftime("Q%q FY%y"),
        "1990-91 Q1": [f"{q.year}-{(q.year + 1) % 100:02} Q{q.quarter}" for q in QUARTERS],
        "World Bank quarters": QUARTERS.strftime("%YQ%q [YR%YQ%q]"),
        "1Q90": QUARTERS.strftime("%qQ%y"),
        "Q41990": QUARTERS.strftime("Q%q%Y"),
        "T41990": QUARTERS.strftime("T%q%Y"),
        "Q490": QUARTERS.strftime("Q%q%y"),
        "Q199004": QUARTERS.strftime("Q%Y0%q"),
        "41990": 10_000 * QUARTERS.quarter + QUARTERS.year,
        "19901": QUARTERS.year * 10 + QUARTERS.quarter,
        "1990.1": QUARTERS.year + QUARTERS.quarter / 10,
        "1990.25": QUARTERS.year + (QUARTERS.quarter - 1) / 4,
        "quarter ends": QUARTERS.to_timestamp(how="end"),
    },
    "monthly": {
        "month starts": MONTHS,
        "month ends": pd.date_range("1998-02", periods=40, freq="ME"),
        "last business days": pd.date_range("1998-02", periods=40, freq="BME"),
        "zoned months": MONTHS.tz_localize("America/New_York"),
        "London months in UTC": MONTHS.tz_localize("Europe/London").tz_convert("UTC"),
        "Periods": MONTHS.to_period("M"),
        "date objects": MONTHS.date,
        "199001": MONTHS.year * 100 + MONTHS.month,
        "11990": MONTHS.month * 10_000 + MONTHS.year,
        "'011990'": MONTHS.strftime("%m%Y"),
        "M011990": MONTHS.strftime("M%m%Y"),
        "'9001'": MONTHS.strftime("%y%m"),
        "19909 and 199010": [int(f"{m.year}{m.month}") for m in MONTHS],
        "1011990": MONTHS.strftime("%d%m%Y").astype(int),
        "199001.0": MONTHS.year * 100.0 + MONTHS.month,
        "'199001'": MONTHS.strftime("%Y%m"),
        "19900101": MONTHS.strftime("%Y%m%d").astype(int),
        "decimal years": DECIMAL,
        "rounded decimal years": DECIMAL.round(2),
        "float32 decimal years": DECIMAL.astype("float32"),
        "1990.01": MONTHS.year + MONTHS.month / 100,
        "'1990.1' and '1990.10'": [f"{m.year}.{m.month}" for m in MONTHS],
        "1990m10": [f"{m.year}m{m.month}" for m in MONTHS],
        "1990M01": MONTHS.strftime("%YM%m"),
        "1990-01": MONTHS.strftime("%Y-%m"),
        "01/1990": MONTHS.strftime("%m/%Y"),
        "Jan 1990": MONTHS.strftime("%b %Y"),
        "January 1990": MONTHS.strftime("%B %Y"),
        "Jan-90": MONTHS.strftime("%b-%y"),
        "Jan-68": (MONTHS - pd.DateOffset(years=31)).strftime("%b-%y"),
        "1990 Jan": MONTHS.strftime("%Y %b"),
        "unordered categorical": pd.Categorical(MONTHS.strftime("%b %Y")),
        "alphabetically ordered": pd.Categorical(MONTHS.strftime("%b %Y"), ordered=True),
    },
    "weekly": {
        "weeks": pd.period_range("2020-10-01", periods=40, freq="W"),
        "Fridays, some Thursdays": pd.date_range("2020", periods=40, freq="W-FRI")
        - pd.to_timedelta((COUNT % 9 == 0).astype(int), unit="D"),
        "2020-W05": pd.date_range("2020-10-01", periods=40, freq="W").strftime("%G-W%V"),
        "2020-05": WEEKS.strftime("%G-%V"),
        "Week 5, 2020": WEEKS.strftime("Week %V, %G"),
        "2020.05": WEEKS.strftime("%G.%V").astype(float),
        "W052020": WEEKS.strftime("W%V%G"),
        "2020wk5": WEEKS.strftime("%Gwk%V"),
        "with a week 0": WEEKS.strftime("%Y-%U"),
        "after a week 51": pd.date_range("2019-10-06", periods=40, freq="7D").strftime("%Y-%W"),
        "Stata's weeks": pd.to_datetime(
            [dt.date(2020 + n // 52, 1, 1) + dt.timedelta(7 * int(n % 52)) for n in COUNT + 40]
        ),
        "202005": pd.date_range("2020-10-01", periods=40, freq="W").strftime("%G%V").astype(int),
    },
    "every 4 weeks": {"four weeks": pd.date_range("2020-01-03", periods=40, freq="28D")},
    "daily": {
        "days": DAYS,
        "seconds unit": DAYS.as_unit("s"),
        "daily Periods": DAYS.to_period("D"),
        "over a change of clocks": DAYS.tz_localize("Europe/Berlin"),
        "London days in UTC": DAYS.tz_localize("Europe/London").tz_convert("UTC"),
        "with offsets": DAYS.tz_localize("Europe/Berlin").astype(str),
        "20200220": DAYS.strftime("%Y%m%d").astype(int),
        "910220": (DAYS - pd.DateOffset(years=28)).strftime("%y%m%d").astype(int),
        "20022020": DAYS.strftime("%d%m%Y").astype(int),
        "2202020": DAYS.strftime("%m%d%Y").astype(int),
        "2020351": pd.date_range("2020-12-20", periods=40).strftime("%Y%j").astype(int),
        "ISO": DAYS.strftime("%Y-%m-%d"),
        "2020/2/20": [f"{d.year}/{d.month}/{d.day}" for d in DAYS],
        "day first": DAYS.strftime("%d/%m/%Y"),
        "month first": DAYS.strftime("%m/%d/%Y"),
        "dotted": DAYS.strftime("%d.%m.%Y"),
        "20feb2020": DAYS.strftime("%d%b%Y"),
        "Feb 20, 2020": DAYS.strftime("%b %d, %Y"),
        "durations": pd.to_timedelta(COUNT, unit="D"),
    },
    "hourly": {
        "as the clocks go back": pd.date_range("2020-10-24 12:00", periods=40, freq="h", tz="CET"),
        "2020010123": pd.date_range("2020", periods=40, freq="h").strftime("%Y%m%d%H").astype(int),
        "hourly Periods": pd.period_range("2020-01-01", periods=40, freq="h"),
        "with a 12-hour clock": pd.date_range("2020-01-20", periods=40, freq="h").strftime(
            "%m/%d/%Y %I:%M %p"
        ),
    },
    "every 6 hours": {
        "by the wall clock": pd.date_range("2020-03-25", periods=40, freq="6h").tz_localize("CET")
    },
    "ordered categories": {
        "words": pd.Categorical.from_codes(COUNT, [f"{39 - n}th" for n in COUNT], ordered=True),
        "a fiscal order": pd.Categorical.from_codes(COUNT, np.roll(COUNT, 3), ordered=True),
        "ambiguous dates": pd.Categorical.from_codes(
            COUNT, MONTHS.strftime("%d/%m/%Y"), ordered=True
        ),
    },
}
FORMS = {
    name: (pd.Series(values), frequency)
    for frequency, forms in REGULAR.items()
    for name, values in forms.items()
}


def calendar_of(values, kept=None):
    rows = Rows(pd.DataFrame({"when": values}).reset_index(drop=True))
    return rows.keeping(kept, {}).calendar("when")


def positions_of(values, kept=None):
    calendar = calendar_of(values, kept)
    return calendar.positions[calendar.codes].tolist()


@pytest.mark.parametrize("form", FORMS)
def test_shuffled_periods_are_chronological_and_a_gap_is_a_gap(form):
    values, frequency = FORMS[form]
    order = np.random.default_rng(0).permutation(np.r_[0:17, 20:31, 32:40].repeat(2))
    assert positions_of(values.iloc[order]) == order.tolist()
    assert describe(calendar_of(values.iloc[order])) == f"{frequency}, 2 gaps"
    assert positions_of(values) == COUNT.tolist()


@given(st.sampled_from(sorted(FORMS)), st.sets(st.integers(3, 39), max_size=15))
def test_periods_that_the_mask_removes_are_gaps(form, removed):
    kept = np.array([n for n in COUNT if n not in removed])
    assert positions_of(FORMS[form][0], kept) == kept.tolist()


def trading_days():
    days = pd.bdate_range("2001-06-01", "2002-02-01")
    closed = ["07-04", "09-03", "09-11", "09-12", "09-13", "09-14", "11-22", "12-25"]
    return days.drop(pd.to_datetime([f"2001-{day}" for day in closed]))


@pytest.mark.parametrize(
    "write",
    [
        lambda days: days,
        lambda days: days.strftime("%Y%m%d").astype(int),
        lambda days: days.strftime("%y%m%d").astype(int),
        lambda days: (days + pd.Timedelta(hours=16)).tz_localize("America/New_York"),
        lambda days: days - pd.Timedelta(days=1),  # a market open Sunday to Thursday
    ],
)
def test_weekends_and_holidays_are_not_gaps(write):
    days = trading_days()
    assert positions_of(write(days)) == list(range(len(days)))
    assert calendar_of(write(days)).frequency == "trading days"


def test_a_week_without_trading_is_a_gap():
    days = trading_days().drop(pd.bdate_range("2001-10-01", "2001-10-05"))
    steps = np.diff(calendar_of(days).positions)
    assert steps[steps > 1].tolist() == [6]


def test_a_masked_trading_day_is_no_holiday():
    kept = np.delete(np.arange(len(trading_days())), 10)
    assert positions_of(trading_days(), kept) == kept.tolist()


def test_an_outcome_seen_every_fifth_year_has_five_year_steps():
    assert positions_of(np.arange(1950, 1971), np.arange(0, 21, 5)) == [0, 1, 2, 3, 4]


def test_uneven_years_keep_their_distances():
    assert positions_of([1990, 1995, 2000, 2003]) == [0, 5, 10, 13]
    assert positions_of([1990, 1995, 2005, 2010]) == [0, 1, 3, 4]
    assert positions_of([0.5, 1.5, 3.0]) == [0, 2, 5]


@pytest.mark.parametrize("code", [-999, "Total"])
def test_a_code_in_a_dropped_row_does_not_hide_the_dates(code):
    assert positions_of([199011, 199012, 199101, code], np.arange(3)) == [0, 1, 2]


def test_two_spellings_of_one_time_are_one_period():
    assert positions_of(["1990Q1", "1990q1", " 1990 Q2", "1990Q2"]) == [0, 0, 1, 1]
    assert positions_of([1990, "1990", 1991.0]) == [0, 0, 1]
    assert positions_of([1990.0, 1990.25, 1990.25 + 1e-12]) == [0, 1, 1]


FISCAL_MONTHS = pd.date_range("2000-10", periods=12, freq="MS").strftime("%b")


@pytest.mark.parametrize(
    "columns",
    [
        {"year": MONTHS.year, "month": MONTHS.month},
        {"m": MONTHS.strftime("%B"), "yr": MONTHS.year.astype(str)},
        {"year": MONTHS.year, "period": MONTHS.strftime("M%m")},
        {"year": MONTHS.year, "month": pd.Categorical(MONTHS.strftime("%b"))},
        {"year": MONTHS.year, "month": MONTHS.month, "quarter": MONTHS.quarter},
        {
            "fy": (MONTHS + pd.DateOffset(months=3)).strftime("FY%Y"),
            "month": pd.Categorical(MONTHS.strftime("%b"), FISCAL_MONTHS, ordered=True),
        },
        {"qtr": QUARTERS.strftime("Q%q"), "year": QUARTERS.year * 1.0},
        {"year": QUARTERS.year, "part": np.array(["I", "II", "III", "IV"])[QUARTERS.quarter - 1]},
        {"year": 1990 + COUNT // 2, "half": COUNT % 2 + 1},
        {"year": 1990 + COUNT // 13, "period": COUNT % 13 + 1},
        {"iso": WEEKS.strftime("%G").astype(int), "epiweek": WEEKS.strftime("%V").astype(int)},
        {"year": WEEKS.strftime("%G"), "number": WEEKS.strftime("W%V")},
        {"day": DAYS.day, "month": DAYS.month, "year": DAYS.year},
        {"year": DAYS.year, "doy": DAYS.day_of_year},
    ],
)
def test_a_year_column_and_another_make_one_time(columns):
    table = pd.DataFrame(columns).drop(5).sample(frac=1, random_state=0)
    calendar = Rows(table).calendar(list(columns))
    assert calendar.positions[calendar.codes].tolist() == table.index.tolist()


def follow(advice, values):
    """Run the first piece of code that a message offers for the column."""
    code = re.search(r"(pd\.to_\w+\(|data\[).*?(?=,? or |\.$)", advice)[0].replace(
        "...", "data['when']"
    )
    return eval(code, {"pd": pd, "data": pd.DataFrame({"when": values})})


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%d.%m.%y", "%d/%m/%Y %H:%M", " %d-%m-%Y"])
def test_the_advice_on_ambiguous_dates_works(form):
    with pytest.raises(DataError) as caught:
        calendar_of(MONTHS[:9].strftime(form))
    assert positions_of(follow(str(caught.value), MONTHS[:9].strftime(form))) == list(range(9))


@pytest.mark.parametrize("form", [None, "%d%b%Y", "%Y%m%d", "%d/%m/%Y"])
def test_the_advice_on_uneven_dates_works(form):
    ends = pd.date_range("2000", periods=24, freq="ME")
    dates = ends.append(ends - pd.Timedelta(days=3))
    values = dates if form is None else dates.strftime(form)
    with pytest.warns(DataWarning) as caught:
        warn_if_sparse(calendar_of(values))
    assert positions_of(follow(str(caught[0].message), values)) == 2 * list(range(24))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m-%d-%Y", "%d.%m.%y"])
def test_ambiguous_dates_are_refused(form):
    with pytest.raises(DataError, match=r"'when' are ambiguous.*day-first.*pd.to_datetime"):
        calendar_of(MONTHS.strftime(form))


def test_a_dropped_row_can_settle_the_order_of_day_and_month():
    assert positions_of(["01/02/1990", "03/02/1990", "02/02/1990", "13/02/1990"], np.arange(3)) == [
        0,
        2,
        1,
    ]


@pytest.mark.parametrize(
    "labels", [["pre", "post"], ["1990Q1", "Jan 1990"], ["1990-02-30", "1990-03-01"]]
)
def test_unordered_labels_are_a_factor_but_have_no_positions(labels):
    calendar = pickle.loads(pickle.dumps(calendar_of(labels * 2)))
    assert calendar.counts.tolist() == [2, 2]
    assert describe(calendar) == "unordered"
    with pytest.raises(DataError, match=r"'when'.*ordered=True"):
        _ = calendar.take(np.arange(3)).span


def test_stamps_without_a_step_have_no_positions():
    stamps = pd.to_datetime(np.random.default_rng(0).integers(0, 10**18, 1000))
    calendar = calendar_of(stamps)
    assert calendar.levels.equals(stamps.sort_values())
    with pytest.raises(LimitError, match=r"'when'.*Round"):
        _ = calendar.positions


def test_too_many_labels_are_not_read(monkeypatch):
    monkeypatch.setattr("adaptive_cluster.panel.calendar.periods.MAX_TEXT_TIMES", 39)
    with pytest.raises(LimitError, match=r"limit of 39.*pd.to_datetime"):
        positions_of(DAYS.astype(str))


def test_a_calendar_that_is_mostly_gaps_is_flagged():
    ends = pd.date_range("2000", periods=24, freq="ME")
    warn_if_sparse(calendar_of(ends.delete(range(5, 12))))
    with pytest.warns(DataWarning, match="unevenly spaced"):
        warn_if_sparse(calendar_of(ends.append(ends - pd.Timedelta(days=1))))


@given(st.integers(0, 10**6), st.sets(st.integers(0, 300), min_size=5, max_size=60))
def test_counters_with_gaps_keep_their_order(start, offsets):
    numbers = start + np.array(sorted(offsets))
    assert calendar_of(numbers).codes.tolist() == list(range(len(numbers)))


def test_letters_that_name_the_part_settle_it_even_among_few_labels():
    assert positions_of(["Q32010", "Q42010", "Q22012"]) == [0, 1, 7]
    assert positions_of(["day 0", "day 30", "day 90", "day 180", "day 360"]) == [0, 1, 3, 6, 12]


@pytest.mark.parametrize(
    "labels",
    [
        ["w97", "w98", "w99", "w00", "w01"],
        ["Q110", "Q310", "Q211", "Q411", "Q113", "Q213"],
        ["Q498", "Q199", "Q299", "Q399"],
        ["pre3", "pre2", "pre1"],
    ],
)
def test_letters_stay_where_the_order_is_in_doubt(labels):
    with pytest.raises(DataError, match="beyond doubt"):
        positions_of(labels)
