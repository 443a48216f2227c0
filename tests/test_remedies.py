"""Every method on every kind of fit: what a refusal recommends as an option must then work."""

import re
import warnings
from functools import cache, partial

import numpy as np
import pytest
import statsmodels.formula.api as smf

import adaptive_cluster as ac
from adaptive_cluster.cov_types import COV_TYPES, ONE_WAY
from tests.panels import make_panel

PANEL = {"entity": "unit", "time": "year"}
OPTION = re.compile(r"\b(\w+)='([\w-]+)'|(?<=or )'([\w-]+)'")
REMEDY = re.compile(r"(?:^|(?<=\. ))[^.]*?\b[Uu]se\b(.*?)(?=\. |\.$)")
PLACES = {"coordinates": ["lat", "lon"]}
NEEDS = {"conley": {**PLACES, "cutoff": 150}, "scpc": PLACES, "cluster": {"groups": "group"}}


def panel(n_periods):
    data = make_panel(8, 3, n_periods)
    band = (data["unit"] + data["year"]) % 7
    data = data.assign(band=band, x=data["x"] + np.sin(band), y=data["y"] + np.cos(3 * band))
    return data.assign(
        up=1 * (data["y"] > 1),
        count=(data["y"] ** 2).round(),
        q=data["x"] + data["z"],
        law=1 * ((data["group"] < 3) & (data["year"] >= data["year"].median())),
        lat=30 + 2 * data["group"] + data["unit"] % 3 / 5,
        lon=-100 + data["unit"] % 4,
    )


def ours(formula, data, **keys):
    return ac.ols(formula, data, **keys).fit


def wrapped(fit, **keys):
    return partial(ac.get_robustcov_results, fit, **keys)


def fixest(function, formula, data):
    return wrapped(getattr(pytest.importorskip("pyfixest"), function)(formula, data), **PANEL)


def gmm(data):
    model = pytest.importorskip("linearmodels").IVGMM.from_formula("y ~ 1 + [x ~ q + w]", data)
    return wrapped(model.fit(), data=data, **PANEL)


FITS = {
    "two-way effects": lambda: ours("y ~ x | unit + year", panel(12), **PANEL),
    "a law": lambda: ours("y ~ law | unit + year", panel(12), **PANEL),
    "two periods": lambda: ours("y ~ x", panel(2), **PANEL),
    "a cross-section": lambda: ours("y ~ x", panel(1)),
    "logit": lambda: wrapped(smf.logit("up ~ x", panel(12)).fit(disp=0), **PANEL),
    "poisson with effects": lambda: fixest("fepois", "count ~ x | unit", panel(12)),
    "instruments": lambda: fixest("feols", "y ~ 1 | unit | x ~ q", panel(12)),
    "instruments in two periods": lambda: fixest("feols", "y ~ 1 | x ~ q", panel(2)),
    "gmm": lambda: gmm(panel(12)),
}
REQUESTS = [
    *({"cov_type": name} for name in COV_TYPES),
    *({"cov_type": name, "inference": way} for name in ("cluster", "adaptive") for way in ONE_WAY),
    *({"cov_type": "cluster", "inference": way, "groups": ["group", "band"]} for way in ONE_WAY),
    {"cov_type": "cluster", "inference": "cr2", "df": "imbens-kolesar"},
    {"cov_type": "cluster", "inference": "wild", "bootstrap_type": "33"},
    {"cov_type": "cluster", "inference": "art", "groups": "unit"},
    {"cov_type": "adaptive", "method": "threshold"},
    {"cov_type": "conley", "cutoff": 1e6},
    {"cov_type": "conley", "maxlags": 1},
    {"cov_type": "menzel", "groups": ["unit", "group"]},
    {"cov_type": "menzel", "kappa": 1},
]


def remedies(message, request):
    """The requests that `message` recommends in place of `request`."""
    for sentence in REMEDY.findall(message):
        current, name, end, found = request, "cov_type", 0, []
        for match in OPTION.finditer(sentence):
            name, value = match[1] or name, match[2] or match[3]
            name = "inference" if value in ONE_WAY else "cov_type" if value in COV_TYPES else name
            between, end = sentence[end : match.start()], match.end()
            if found and name != "cov_type" and not re.search(r"\bor\b", between):
                found.pop()  # It goes with the one before.
            elif name == "inference":
                current = {key: current[key] for key in ("cov_type", "groups") if key in current}
            current = {name: value} if name == "cov_type" else {**current, name: value}
            found.append(current)
        yield from found


def test_the_reading_of_remedies():
    message = (
        "inference='art' fails. Use cov_type='cluster' with inference='cr2' or 'wild', or 'ewc'."
    )
    assert list(remedies(message, {"cov_type": "adaptive", "inference": "art"})) == [
        {"cov_type": "cluster", "inference": "cr2"},
        {"cov_type": "cluster", "inference": "wild"},
        {"cov_type": "ewc"},
    ]


@pytest.mark.parametrize("kind", FITS)
def test_every_recommended_option_works(kind):
    @cache
    def outcome(items):
        """None if there is an interval for the slope, and else why not."""
        options = {
            name: list(value) if isinstance(value, tuple) else value for name, value in items
        }
        cov_type = options.pop("cov_type")
        if cov_type == "menzel" or options.get("inference") in ("wild", "pairs", "art"):
            options["n_resamples"] = 99
        try:
            res = fit(cov_type, **{**NEEDS.get(cov_type, {}), **options})
        except ValueError as error:
            return str(error)
        return None if np.isfinite(res.conf_int().iloc[-1]).all() else " ".join(res.notes)

    def ask(request):
        return outcome(
            tuple((k, tuple(v) if isinstance(v, list) else v) for k, v in request.items())
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = FITS[kind]()
        refused = [(request, message) for request in REQUESTS if (message := ask(request))]
        followed = [(new, message) for old, message in refused for new in remedies(message, old)]
        dead_ends = {f"{new}: {ask(new)}": message for new, message in followed if ask(new)}
    assert len(followed) > 10
    assert not dead_ends, "\n".join(f"{old} -> {new}" for new, old in dead_ends.items())
