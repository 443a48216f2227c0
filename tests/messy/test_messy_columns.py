"""Column types, table libraries, names and labels."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from tests.messy.forms import DUMMIES, LABELS, NUMBERS
from tests.messy.routes import CLEAN, assert_same, both_routes, fit, holed, numbers

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")

HOLED = holed("y", [1], holed("x", [40], holed("treated", [90], holed("w", [200]))))
NAMED = holed("x").assign(
    unit=lambda d: "u" + d.unit.astype(str),
    group=lambda d: ("g" + d.group.astype(str)).astype("category"),
    year=lambda d: pd.to_datetime(d.year.astype(str)),
)


@pytest.fixture(scope="module")
def without_holes():
    return numbers("ols", HOLED.dropna(), weights="w")


@pytest.mark.parametrize(("number", "dummy"), list(zip(NUMBERS, [*DUMMIES, "bool"], strict=True)))
def test_numbers_of_any_type_with_missing_values(number, dummy, without_holes):
    data = HOLED.assign(
        **{name: NUMBERS[number](HOLED[name]) for name in ("y", "x", "w")},
        treated=DUMMIES[dummy](HOLED.treated),
    )
    assert_same(numbers("ols", data, weights="w"), without_holes)
    transformed = fit("ols", data, "HC1", "y ~ I(2 * x) + I(1 - treated)", weights="w")
    assert_allclose(transformed.params.iloc[1:] * [2, -1], without_holes[1][0, 0, 1:])


@pytest.mark.parametrize("dtype", ["float32", "Float64", "float64[pyarrow]"])
def test_numbers_that_statsmodels_takes(dtype, expected):
    data = CLEAN.astype({"y": dtype, "x": dtype, "treated": "Int64"})
    assert_same(numbers("drop-in", data), expected)


@both_routes
def test_a_bool_regressor_is_zero_or_one(route):
    ours = numbers(route, CLEAN.astype({"treated": bool}), "y ~ treated + x")
    assert_same(ours, numbers("ols", CLEAN, "y ~ treated + x"))


@pytest.mark.parametrize("outcome", ["treated", "I(z > 0)"])
def test_a_bool_outcome_is_zero_or_one(outcome):
    data = CLEAN.astype({"treated": bool})
    ours = fit("ols", data, "HC1", f"{outcome} ~ x")
    assert_allclose(ours.params, fit("ols", CLEAN, "HC1", "treated ~ x").params)
    with pytest.raises(ValueError, match=r"(several|multiple) columns"):
        fit("drop-in", data, "ewc", f"{outcome} ~ x")


@both_routes
@pytest.mark.parametrize("form", LABELS)
def test_labels_of_any_type(route, form, expected):
    data = CLEAN.assign(unit=LABELS[form](CLEAN.unit), group=LABELS[form](CLEAN.group))
    assert_same(numbers(route, data), expected)


@pytest.mark.parametrize("form", LABELS)
def test_missing_labels_of_any_type(form):
    data = holed("shift", [2], holed("unit", [9], holed("group")))
    messy = data.assign(**{name: LABELS[form](data[name]) for name in ("unit", "group", "shift")})
    ours, clean = (
        fit("ols", frame, "cluster", "y ~ x + C(shift) + EntityEffects", groups="group")
        for frame in (messy, data.dropna())
    )
    assert (ours.nobs, len(ours.params)) == (535, 5)
    assert_allclose([ours.params["x"], ours.bse["x"]], [clean.params["x"], clean.bse["x"]])


@both_routes
def test_several_columns_make_one_entity(route, expected):
    data = CLEAN.assign(state=CLEAN.group.map(dict(enumerate("abcdef"))), county=CLEAN.unit % 3)
    assert_same(numbers(route, data, entity=["state", "county"]), expected)
    found = fit(route, data, "adaptive", entity=["state", "county"]).clusters
    assert found.labels.index[0] == ("a", 0)


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda data: pl.from_pandas(data).lazy(),
        pa.Table.from_pandas,
        lambda data: pa.Table.from_pandas(data).to_pandas(types_mapper=pd.ArrowDtype),
        lambda data: data.convert_dtypes(),
        lambda data: data.to_dict("list"),
    ],
    ids=["polars", "lazy", "pyarrow", "arrow-backed", "nullable", "dict"],
)
@pytest.mark.filterwarnings("ignore:HC1 needs the rows, so the LazyFrame is collected")
def test_tables_of_other_libraries(convert):
    data = NAMED[::-1]
    assert_same(numbers("ols", convert(data)), numbers("ols", holed("x").dropna()))
    ours, plain = (fit("ols", frame, "HC1", "y ~ x + group") for frame in (convert(data), NAMED))
    pd.testing.assert_series_equal(ours.params, plain.params)
    assert_allclose(ours.predict(convert(data.head(3))), plain.predict(data.head(3)))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_columns_of_other_libraries_as_values(convert, expected):
    table = convert(NAMED)
    columns = {"entity": table["unit"], "time": table["year"], "groups": table["group"]}
    for route in ("ols", "drop-in"):
        assert_same(numbers(route, CLEAN, **columns), expected)
    arrays = ac.PanelOLS(table["y"], table.select(["x", "z"]), entity=table["unit"]).fit()
    assert_allclose(arrays.params, ac.ols("y ~ 0 + x + z", NAMED).fit().params)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.filterwarnings("ignore:Using Table data structures")
def test_tables_of_other_libraries_through_statsmodels(convert):
    assert_same(numbers("drop-in", convert(NAMED)), numbers("ols", NAMED))


@both_routes
def test_names_with_spaces_and_accents(route, expected):
    names = {
        "y": "salário real",
        "x": "préço",
        "unit": "état (id)",
        "year": "año",
        "group": "a + b",
    }
    options = {"entity": "état (id)", "time": "año", "groups": "a + b"}
    formula = "Q('salário real') ~ préço + treated"
    assert_same(numbers(route, CLEAN.rename(columns=names), formula, **options), expected)


@both_routes
def test_column_names_are_never_evaluated(route, expected):
    name = "__import__('sys').exit(1)"
    assert_same(numbers(route, CLEAN.rename(columns={"group": name}), groups=name), expected)
    with pytest.raises(ac.DataError, match="no column"):
        fit(route, CLEAN, "cluster", groups=name)


def stata(data, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, convert_dates={"year": "ty"}, version=118)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


@both_routes
def test_a_frame_from_stata(route):
    data = stata(NAMED.astype({"y": "float32", "x": "float32", "treated": "int8"}))
    assert data.group.cat.ordered
    assert_same(numbers(route, data), numbers("ols", holed("x").dropna()))


def test_statas_missing_values():
    data = NAMED.assign(unit=NAMED.unit.mask(NAMED.index == 8, ""))
    ours = numbers("ols", stata(data, convert_missing=True))
    assert_same(ours, numbers("ols", NAMED.drop(8).dropna()))


@both_routes
@pytest.mark.parametrize("column", ["unit", "group"])
@pytest.mark.parametrize("twin", ["N1", "n1 ", "n1\u00a0"])
def test_labels_that_differ_by_case_or_spaces_are_flagged(route, column, twin):
    data = CLEAN.assign(**{column: LABELS["string"](CLEAN[column]).replace("n2", twin)})
    with pytest.warns(ac.DataWarning, match=f"'{column}' has labels that differ only by case"):
        assert fit(route, data, "cluster", groups="group").n_groups == 6


@both_routes
def test_missing_labels_turned_into_text_are_flagged(route):
    with pytest.warns(ac.DataWarning, match="'group' has the text 'nan'"):
        fit(route, CLEAN, "cluster", groups=holed("group").group.map(str))


@both_routes
def test_text_that_is_nearly_all_numbers_is_flagged(route):
    income = (CLEAN["shift"] * 1000 + 234).map("{:,}".format).mask(CLEAN.index % 50 == 0, ".")
    data = CLEAN.assign(income=income)
    with pytest.warns(
        ac.DataWarning, match=r"'income' is stored as text.*looks like numbers.*'\.'"
    ):
        fit(route, data, "ewc", "y ~ x + income")
    assert len(fit(route, data, "ewc", "y ~ x + C(income)").params) == 7


def test_decimals_that_statsmodels_turns_into_dummies_are_flagged():
    data = CLEAN.assign(price=NUMBERS["Decimal"](CLEAN["shift"] / 4))
    with pytest.warns(ac.DataWarning, match="'price' is stored as text or objects"):
        fit("drop-in", data, "ewc", "y ~ price")


def test_text_is_refused_as_an_outcome_or_as_weights():
    data = CLEAN.assign(text=CLEAN.w.astype(str).mask(CLEAN.index == 7, "1,234"))
    for options in ({"formula": "text ~ x"}, {"weights": "text"}):
        with pytest.raises(ac.DataError, match=r"'text'.*must hold numbers.*'1,234'.*to_numeric"):
            fit("ols", data, "HC1", **options)


def test_unused_levels_make_no_columns():
    kind = pd.Categorical.from_codes(CLEAN["shift"] + 1, list("-abcde+"))
    data = CLEAN.assign(kind=kind, y=CLEAN.y.mask(kind == "a"))
    ours = fit("ols", data, "HC1", "y ~ kind")
    assert list(ours.params.index) == ["Intercept", "kind[T.c]", "kind[T.d]", "kind[T.e]"]
    assert_allclose(ours.params.iloc[0], np.mean(data.y[kind == "b"]))


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_unused_levels_that_statsmodels_keeps_are_flagged():
    data = CLEAN.assign(kind=pd.Categorical.from_codes(CLEAN["shift"], list("abcde+")))
    with pytest.warns(ac.DataWarning, match=r"'kind\[T.\+\]': zero in every row"):
        stock = fit("drop-in", data, "cluster", "y ~ kind", groups="group")
    ours = fit("ols", data, "cluster", "y ~ kind", groups="group")
    assert_allclose(stock.bse, [*ours.bse, np.nan])


@pytest.mark.parametrize("kind", [">i4", ">f8", ">u2"])
def test_big_endian_labels(kind):
    swapped = {name: CLEAN[name].to_numpy().astype(kind) for name in ("unit", "year", "group")}
    data = pd.DataFrame(swapped | {"y": CLEAN.y.to_numpy().astype(">f8"), "x": CLEAN.x})
    formula, options = "y ~ lag(x) + C(group):x | unit", {"entity": "unit", "time": "year"}
    expected = ac.ols(formula, CLEAN, **options).fit("cluster", groups="group").bse.to_numpy()
    for table in (data, swapped | {"y": data.y, "x": data.x}, data.to_records()):
        model = ac.ols(formula, table, **options)
        for groups in (
            "group",
            data.group,
            swapped["group"],
            data.group.to_frame(),
            pd.Index(data.group),
        ):
            assert_allclose(model.fit("cluster", groups=groups).bse, expected)
    outside = data.group
    assert ac.ols("y ~ C(outside)", CLEAN, subset=CLEAN.group > 2).exog.shape[1] == 3
    assert outside.dtype == data.unit.dtype == kind
