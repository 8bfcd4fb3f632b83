"""`minimize` in rounds of many samples beside tuned Adam, and on a slab beside ASE's BFGS.

The method's constants were chosen on seeds below 9,000, so these start at 20,000.
"""

import itertools

import numpy as np

import noisyqn as nq
from asv_benchmarks.peers.windows import Windows
from asv_benchmarks.suite import rounds
from asv_benchmarks.suite.timing import table
from noisyqn.solvers.baselines._first_order import Adam

SEEDS, SLABS = range(20_000, 20_005), range(20_000, 20_020)
OTHERS = (2, 480), (8, 120), (256, 30)  # batches, and their rounds
COMPARED = 30  # the rounds after which Adam is compared
POWERS, TAILS = range(-10, 5), (1 / COMPARED, 0.25, 0.5)  # Adam's rate is √10 to such a power


def median_score(name: str, count: int, batch: int = rounds.BATCH) -> float:
    return float(np.median([rounds.score(name, count, seed, batch) for seed in SEEDS]))


def adam_answers(name: str, power: int, seed: int) -> list[np.ndarray]:
    """One for each window. A step takes the mean of a round."""
    workload = nq.problems.workload(name)
    sample = workload.stream(seed)

    def mean(x: np.ndarray) -> np.ndarray:
        return np.mean([sample(x) for _ in range(rounds.BATCH)], axis=0)

    oracle = Windows(mean, workload.x0, COMPARED, TAILS)
    Adam(rate=10 ** (power / 2)).solve(oracle)
    return oracle.means


@np.errstate(all="ignore")
def tuned_adam(name: str) -> float:
    """Its score at the rate and the window that give the least objective in hindsight."""
    workload = nq.problems.workload(name)
    answers = np.array([[adam_answers(name, power, seed) for seed in SEEDS] for power in POWERS])
    values = np.apply_along_axis(lambda x: workload.exact(x)[0], -1, answers)
    values = np.median(np.nan_to_num(values, nan=np.inf), axis=1)
    power, tail = np.unravel_index(values.argmin(), values.shape)
    calls = COMPARED * rounds.BATCH
    return float(np.median([rounds.scored(name, x, calls) for x in answers[power, :, tail]]))


def main() -> None:
    names = rounds.names()
    ours = np.array([[median_score(name, count) for count in rounds.ROUNDS] for name in names])
    adam = np.array([tuned_adam(name) for name in names])
    found = np.c_[ours, adam]
    header = "workload", *(f"{count} rounds" for count in rounds.ROUNDS), f"Adam, {COMPARED} rounds"
    lines = zip([*names, "median"], [*found, np.median(found, axis=0)], strict=True)
    table(header, ((name, *line) for name, line in lines))
    behind = (ours[:, rounds.ROUNDS.index(COMPARED)] > 2 * adam).sum()
    print(f"\nAfter {COMPARED} rounds, {behind} of {len(names)} workloads are above twice Adam.")

    medians = (np.median([median_score(name, k, batch) for name in names]) for batch, k in OTHERS)
    table(
        ("batch", "rounds", "median score"), ((*a, b) for a, b in zip(OTHERS, medians, strict=True))
    )

    def slab_row(noise: float, calls: int) -> tuple[float, ...]:
        left = np.median([rounds.energies_left(noise, calls, seed) for seed in SLABS], axis=0)
        return noise, calls, *(1000 * left), left[0] / left[1]

    cases = itertools.product(rounds.NOISES, (10, 20))
    table(("noise", "calls", "meV left", "by BFGS", "ratio"), itertools.starmap(slab_row, cases))
    print(f"\n16 Dask workers are busy {rounds.busy_share():.0%} of the time.")
