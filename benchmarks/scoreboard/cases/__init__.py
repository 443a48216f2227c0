"""The cases that the default was developed on."""

from ..draws import Case
from . import effects, geography, pairs, placebos, studies


def all_cases(folder: str = "") -> dict[str, Case]:
    """Every development case by name. Those that need data read `folder` when they are drawn."""
    real, moved = {"needs_data": True}, {"truth": None}
    suites = {
        "real": (placebos.real_cases(folder), real),
        "geography": (geography.geography_cases(folder, (30, 10)), real),
        "short-geography": (geography.geography_cases(folder, (5, 4)), real),
        "geography-effects": (geography.dynamic_geography_cases(folder), real | moved),
        "pairs": (pairs.pair_cases(folder), real),
        "one-state": (pairs.one_state_cases(folder), real),
        "studies": (studies.STUDIES, {}),
        "contrasts": (studies.CONTRASTS, {}),
        "effects": (effects.EFFECTS, moved),
        "more-effects": (effects.MORE_EFFECTS, moved),
        "large-effects": (effects.LARGE, moved),
        "nothing": (effects.NOTHING, {}),
        "simulated": (placebos.SIMULATED, {}),
        "lengths": (placebos.LENGTHS, {}),
        "paper": (placebos.PAPER, {"level": 0.10}),
        "stress": (placebos.STRESS, {}),
    }
    return {
        name: Case(name, suite, design, **options)
        for suite, (designs, options) in suites.items()
        for name, design in designs.items()
    }
