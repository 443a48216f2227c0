"""Messy forms mixed at random give the clean frame's numbers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.messy.forms import DUMMIES, LABELS, NUMBERS, TIMES
from tests.messy.routes import CLEAN, assert_same, holed, numbers

pytest.importorskip("pyarrow")

INDEXES = {
    "kept": lambda data: data,
    "renumbered": lambda data: data.reset_index(drop=True),
    "duplicated": lambda data: data.set_axis(np.arange(len(data)) % 11),
}
SPECS = {
    "name": lambda data, name: name,
    "Series": lambda data, name: data[name][::-1] if data.index.is_unique else data[name],
    "array": lambda data, name: data[name].array,
    "list": lambda data, name: data[name].tolist() if name != "year" else name,
}


def one_of(forms):
    return st.sampled_from(sorted(forms)).map(forms.get)


@st.composite
def messy_panels(draw, may_be_missing, number_forms, dummy_forms):
    """A messy frame, how its panel is named, and the clean frame with the same content."""
    data = CLEAN
    for column in draw(st.lists(st.sampled_from(may_be_missing), max_size=4)):
        data = holed(column, draw(st.lists(st.integers(0, 539), max_size=4)), data)
    data = data.assign(w=data.w.mask(data.index.isin(draw(st.lists(st.integers(0, 539)))), 0))
    lost_year = draw(st.sampled_from([None, 1980, 1991]))
    data = data.assign(y=data.y.mask(data.year == lost_year))
    clean = data[data.w > 0].dropna()

    forms = {name: draw(one_of(number_forms)) for name in ("y", "x")}
    forms |= {name: draw(one_of(LABELS)) for name in ("unit", "group")}
    forms |= {"treated": draw(one_of(dummy_forms)), "year": draw(one_of(TIMES))[0]}
    data = data.assign(**{name: form(data[name]) for name, form in forms.items()})
    data = draw(one_of(INDEXES))(data.sample(frac=1, random_state=draw(st.integers(0, 9))))
    roles = {"entity": "unit", "time": "year", "groups": "group"}
    return data, {role: draw(one_of(SPECS))(data, name) for role, name in roles.items()}, clean


@settings(max_examples=10)
@given(
    messy_panels(["y", "x", "treated", "w", "unit", "year"], NUMBERS, DUMMIES),
    st.sampled_from(["", " + EntityEffects", " + EntityEffects + TimeEffects"]),
)
def test_mixtures_through_ols(panel, effects):
    data, specs, clean = panel
    formula = "y ~ x + treated" + effects
    actual = numbers("ols", data, formula, weights="w", **specs)
    assert_same(actual, numbers("ols", clean, formula, weights="w"))


@settings(max_examples=10)
@given(messy_panels(["y", "x", "w"], {"float32": NUMBERS["float32"]}, {"Int64": DUMMIES["Int64"]}))
def test_mixtures_through_statsmodels(panel):
    data, specs, clean = panel
    assert_same(numbers("drop-in", data, weights="w", **specs), numbers("ols", clean, weights="w"))
