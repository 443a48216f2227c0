"""Every tuned number of the default. docs/calibrated.rst says what each rule buys.

A pair is a ramp: a rule counts for nothing below the first value, and in full above the second.
A test in its place would let one entity more or less flip the answer.
"""

from dataclasses import dataclass

from .._util.storage import stored_as

Ramp = tuple[float, float]


@stored_as("tuning")
@dataclass(frozen=True)
class Tuning:
    """The guard's numbers. A result keeps its own, so that no later release changes its answers."""

    # A placebo's weight falls by this factor for each octave between its two frequencies.
    octave_decay: float = 0.5
    # Movements speak for the entities' levels up to this multiple of the slowest one's variance.
    level_cap: float = 2.0

    # What a band's design effect loses as a guide to another: 1 / df for each squared octave.
    drift: float = 0.07
    # The prior standard deviation of the log design effect's slope across octaves, and that of
    # a band around the line.
    slope_sd: float = 0.2
    band_sd: float = 0.14
    # In real panels shared shocks outlast an entity's own. This is added to the slope, but over
    # these numbers of periods the levels are exempted: they lie too far from any measured band.
    slow_growth: float = 0.2
    level_periods: Ramp = (4.0, 10.0)

    # The z-scores over which dependence becomes evident, and its measure costs degrees of freedom.
    evidence: Ramp = (1.5, 2.5)
    # With this many placebos the test for any dependence is so weak that half is assumed.
    weak_test: float = 4.0
    # Added to the design effect's degrees of freedom, since it cannot fall below one.
    prior_df: float = 5.0

    # The z-scores over which lags are taken for the cause of an excess.
    dynamics: Ramp = (2.0, 4.0)
    # The F ratios of the lags' fit to all placebos over which the same is taken for any contrast.
    feedback: Ramp = (4.0, 10.0)
    # The z-scores over which a law's path is taken for the cause, or else each cohort's own.
    law_path: Ramp = (2.25, 3.25)
    one_date_path: Ramp = (1.75, 2.75)
    cohort_paths: Ramp = (1.0, 2.5)
    # A staggered law's path takes the slowest placebos, so this is added to the log of the rest.
    path_growth: float = 0.35
    # So many lags have a mean of their own; later ones are interpolated on a geometric grid.
    free_lags: int = 8
    lag_spacing: float = 1.4
    # In panels of so many periods, echoes that decay at these rates may follow the volatility.
    volatile_decays: tuple[float, ...] = (0.0, 0.5, 0.85, 1.0)
    volatile_periods: int = 10
    # A path may start so many periods before a change, and be fitted for so many laws.
    leads: int = 4
    most_laws: int = 3

    # At this many degrees of freedom, CR2 by entity and the working variance count equally.
    few_entities: float = 2.0
    # The fit is taken to leave at least this share of a shock that all entities share.
    least_left: float = 0.5
    # The most degrees of freedom that one entity's own movements give.
    entity_df: float = 40.0

    # The ratios of the jackknife over time to the guarded variance over which it takes over.
    crisis: Ramp = (1.5, 2.5)
    # The periods in one of its stretches. Long panels have longer ones, and no more than these.
    stretch: int = 3
    most_stretches: int = 24

    # At this many degrees of freedom, the clusters that were found are half trusted.
    few_clusters: float = 2.0
    # How far a law's cohorts count as clusters, when dependence is evident.
    cohort_weight: float = 0.35


TUNING = Tuning()

# The shares of an entity's variance, in any band, that may follow its own noise.
NOISE_SHARES = (0.0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 1.0)

# Shorter panels have too few placebos.
MIN_PERIODS = 4

# A smaller design effect takes a 5% test no further than to about 7%, and needs no warning.
HARMLESS_RATIO = 1.2

# The z-score from which a finding is told to the user.
NOTABLE = 2.75

# Places are halved this often, into 64 clusters: fewer would cost degrees of freedom, and more
# would leave too much to the model of how dependence fades with distance.
HALVINGS = 6

# The clusters that are made from other outcomes. They lengthen intervals by 9% if entities are
# independent, and twice as many let the size pass 10%.
OUTCOME_CLUSTERS = 16

# Intervals from two kinds of evidence are averaged up to the first ratio of their lengths. From the
# second, the longer has seen something that the other cannot, and stands alone.
DISAGREEMENT = (1.5, 2.0)
