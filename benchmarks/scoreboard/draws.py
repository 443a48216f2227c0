"""What a case is: a way to draw a data set, a model of it, and a true hypothesis."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import statsmodels.api as sm

import adaptive_cluster as ac

SEED = 2026


@dataclass(frozen=True)
class Draw:
    """Rows of data and their known groups. Each of `tested` weights the regressors by name."""

    y: np.ndarray
    exog: pd.DataFrame
    entity: np.ndarray
    time: np.ndarray
    groups: np.ndarray
    tested: tuple[dict[str, float], ...]
    keywords: dict = field(default_factory=dict)
    logit: bool = False

    @property
    def frame(self) -> pd.DataFrame:
        return self.exog.assign(y=self.y, entity=self.entity, time=self.time, group=self.groups)

    @property
    def contrast(self) -> np.ndarray:
        """(restrictions, regressors); more than one row is a joint test."""
        return np.array([[row.get(name, 0.0) for name in self.exog] for row in self.tested])

    @cached_property
    def model(self):
        if self.logit:
            return sm.Logit(self.y, self.exog).fit(disp=0)
        return ac.PanelOLS(self.y, self.exog, entity=self.entity, time=self.time, **self.keywords)

    def fit(self, cov_type: str, **options):
        if not self.logit:
            return self.model.fit(cov_type, **options)
        # Known groups get CR1 here.
        options.pop("inference", None)
        panel = {"entity": self.entity, "time": self.time}
        return ac.get_robustcov_results(self.model, cov_type, **panel, **options)


@dataclass(frozen=True)
class Case:
    """A design. Where `truth` is None it is the mean estimate: no error can mend a bias."""

    name: str
    suite: str
    design: Callable[[np.random.Generator], Draw]
    truth: float | None = 0.0
    level: float = 0.05
    needs_data: bool = False

    @property
    def description(self) -> str:
        return inspect.getdoc(self.design) if inspect.isfunction(self.design) else str(self.design)

    def draw(self, seed: int) -> Draw:
        return self.design(np.random.default_rng([SEED, seed]))


def as_draw(y, regressors, groups, effects, *, seen=None, tested=None, weights=None) -> Draw:
    """From (entity, period) arrays; `effects` is "", "entity", "time" or "two-way".

    `tested` holds names or contrasts, and is "x" by default.
    """
    seen = np.ones(y.shape, dtype=bool) if seen is None else seen
    entity, time = np.nonzero(seen)
    exog = pd.DataFrame({name: x[seen] for name, x in regressors.items()})
    keywords = {
        "entity_effects": effects in ("entity", "two-way"),
        "time_effects": effects in ("time", "two-way"),
        "weights": None if weights is None else weights[entity],
    }
    rows = tuple({row: 1.0} if isinstance(row, str) else row for row in tested or ["x"])
    return Draw(y[seen], exog, entity, time, groups[entity], rows, keywords)


def event_dummies(law: np.ndarray, before: int, after: int, x_at: int) -> dict[str, np.ndarray]:
    """A law's event-time dummies, with binned ends. That of time `x_at` is named "x"."""
    since = np.arange(law.shape[1]) - (law == 0).sum(axis=1, keepdims=True)
    since = np.where(law[:, -1:] > 0, since.clip(-before, after), -1)
    return {
        "x" if h == x_at else f"lead{-h}" if h < 0 else f"lag{h}": 1.0 * (since == h)
        for h in np.unique(since)
        if h != -1
    }


def gaps(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """A mask that drops a fifth of the cells: half by late entry and early exit, half at random."""
    entry, leave = rng.integers(0, shape[1] // 5 + 1, (2, shape[0], 1)) * (
        rng.random((2, shape[0], 1)) < 0.5
    )
    periods = np.arange(shape[1])
    return (periods >= entry) & (periods < shape[1] - leave) & (rng.random(shape) >= 1 / 9)
