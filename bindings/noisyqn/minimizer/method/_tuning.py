"""Every chosen number of `minimize`. It is internal.

The kernels receive these at run time, so trying another value compiles nothing.
`python -m asv_benchmarks.peers ablation` measures what each one is worth.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from qncore.base.arrays import Record

# Raise this with any change to the points that a run asks for, or to what a stage holds. A study
# then runs again, and a checkpoint restarts from its core.
VERSION = "7"


@dataclasses.dataclass(frozen=True)
class Tuning:
    """t is the count of samples under noise. Lengths are in units of `x_scale`."""

    # The descent
    first_step: float = 5e-4  # a length, so that it does not depend on the origin
    bold_step: float = 0.5  # of `x_scale` or `max_step`, if either is given
    steep_variable: float = 10  # times the geometric mean of the gradient shortens a first step
    first_growth: float = 50  # the most by which the second trial may be longer than the first
    growth: float = 6  # the same for any later trial
    backtrack: float = 4  # each trial that overshoots is cut this much harder than the last
    wolfe: float = 0.5  # the strong Wolfe condition on the slope
    exact_wolfe: float = 0.8  # the same, downhill, where no noise blurs the change of slope
    bent: float = 0.3  # a departure from a quadratic, over the gradient, that stops a step's growth
    bent_reach: float = 0.8  # the next step is then at most this share of the last
    signal: float = 1.4  # times its noise, from which a gradient is followed, or its change learnt
    careful_signal: float = 3  # the same for a gradient, if the scale of x is not known
    patience: float = 30  # trials in a search, steps without progress, or batches that fail
    first_spread: float = 8  # the averaging starts with this many of the steps that noise causes,
    spread_reach: float = 0.25  # but with at most this share of the descent's reach,
    blind_spread: float = 4  # or, if no step was taken, with this many first steps

    # The descent with `batch`
    covariance_weight: float = 0.5  # of Σ⁻¹ in the first matrix of L-BFGS,
    diagonal_weight: float = 2  # and of Adam's diagonal
    noise_memory: float = 3  # Σ remembers the last round, and this many times `batch` + n samples
    spike: float = 30  # times a round's median deviation, at which a sample is winsorised
    clear_curvature: float = 3  # standard errors, from which a pair is learnt
    stale: float = 3  # a pair is forgotten once the noise's log variance has changed by this
    idle_rounds: float = 6  # the descent ends after so many without a smaller gradient
    round_rate: float = 0.8  # the averaging's η is at most this over √batch

    # When a run is over
    exact_gradient: float = 1e-10  # without noise or `tol`: the gradient has fallen by this share,
    exact_step: float = 1e-7  # and the next step is under this share of the way travelled
    vanished: float = 1e-12  # the same for noise that vanishes at the minimiser
    faded: float = 1e-3  # and g must also be under this share of the noise at the start
    recheck: float = 4  # x is sampled again each time the calls grow by this factor
    rough: float = 0.2  # differences that fall to no less than this with the spacing are an error
    equal_samples: float = 300  # fewer do not prove that a gradient of 0 has no rare events
    runaway: float = 1e20  # times x0 is unbounded; its square in the descent, which grows faster

    # The step
    rate: float = 1.4  # η = rate · t^−rate_decay
    rate_decay: float = 0.2
    momentum: float = 1 / 3  # its share of the step, beside the slow mean
    momentum_with_axes: float = 0.2
    mean_forgetting: float = 3  # the slow mean remembers the last third of the run
    reach: float = 3  # the longest step, in units of the way travelled over √t
    step_share: float = 1 / 3  # of `max_step`, for a step and for the way to a check
    retreat: float = 0.25  # at a wall, gains are cut to this share of the worst
    chance_time: float = 1.2  # the correlation time that chance can give
    longest_time: float = 0.1  # of t; a longer one may be a drift

    # Batches
    batch: float = 0.08  # a batch has up to 1 + batch · √t points
    batch_damping: float = 2  # over this power of the correlation time

    # Outliers
    limit_per_variable: float = 3  # a whitened square is winsorised at 3 n + 12 √t
    limit_growth: float = 12
    gross: float = 100  # a sample above this many limits is left out,
    longest_streak: float = 12  # unless there are more than this many in a row,
    one_way: float = 4  # or the squared sum of their directions is above this many times chance

    # The metric
    forgetting: float = 6  # C and the scale remember the last sixth of the run
    fastest_forgetting: float = 8  # G remembers at least the last eighth
    events_kept: float = 10  # a variable whose gradient is mostly 0 remembers so many events
    first_event: float = 300  # its first lowers a guess that is this many times too large
    centre_rate: float = 0.21  # times η² a sample
    snapshot_every: float = 1 / 32  # of the run, the path is sampled for C
    snapshots: float = 12
    gain_decay: float = 0.6  # the gains fall no faster than this power of t
    widening: float = 10  # and rise as this power of it, until the curvature holds x
    widening_delay: float = 200  # is added to t there, since a few samples show no instability
    most_returns: float = 100  # to the minimiser in a run, where the curvature is known
    instability: float = 5  # standard errors by which steps may add to the gradients' variance
    least_gain: float = 0.7  # times the median gain
    outgrown: float = 2  # a variable is damped once its size is this many times what W expects
    refit_every: float = 1 / 8  # of the run
    surge: float = 2  # the gains are cut when the scale is this many times its recent peak
    trust_per_variable: float = 3  # G's correlations count once t passes min(3 n, n + 200)
    trust_extra: float = 200
    correlation_sigmas: float = 3  # and only if they are this far beyond chance
    ridge: float = 1e-10  # keeps G's correlations positive definite
    stored_samples: float = 1024  # at most, between two refits
    diagonal_floor: float = 0.7  # of the running mean squares, for G's diagonal
    axes: float = 16  # at most, where there is no room for G
    boldness: float = 5  # the gains are then this many times what C gives,
    typical_reach: float = 4  # up to a step of this many typical ways over √t,
    small_gradient: float = 0.3  # or more for a gradient under this share of the others'

    # The answer
    burn_in: float = 1 / 7  # of the run is always left out of the mean
    burn_in_with_axes: float = 0.3
    review_every: float = 1 / 4  # of the run, the answer is chosen anew and tested
    blocks: float = 64  # at most, in which the path is kept
    check_every: float = 8  # batches
    fewest_checks: float = 8
    fewest_blocks: float = 6
    refuted: float = 1.3  # times chance, by which the checks may differ from the window's gradient
    cooling: float = 0.3  # the gains are then cut to this share

    # The verdict and the error bars
    check_margin: float = 1.5  # times chance, which the checks' mean may have in a success
    correlated: float = 1.5  # chance rarely makes the variance this many times that of differences
    fewest_samples: float = 50  # in the window, before anything is said of it
    singular: float = 1e-8  # an eigenvalue of G's correlations below this belongs to a symmetry
    some_drift: float = 0.5  # of the sum of gradients that noise alone gives, doubles the variances
    few_returns: float = 5  # and so does a path that has returned only this many times
    cancelling: float = 0.3  # and one whose returns are this share of what its gradients suggest
    most_inflation: float = 25  # for finite error bars,
    settled_inflation: float = 10  # and for a success

    @functools.cached_property
    def record(self) -> Record:
        """These numbers as the kernels take them: an array of one record."""
        values = dataclasses.asdict(self)
        return np.array([tuple(values.values())], [(name, np.float64) for name in values])


current = Tuning()


@contextlib.contextmanager
def trying(**changes: float) -> Iterator[None]:
    """Give other numbers to the runs that this process starts meanwhile."""
    global current
    before, current = current, dataclasses.replace(current, **changes)
    try:
        yield
    finally:
        current = before
