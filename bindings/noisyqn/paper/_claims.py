"""The paper's claims, each as a test on the results."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from noisyqn.paper._paper import CHANCE, CLASSICAL, LEVELS, WITH_BETA
from noisyqn.study import _analysis
from noisyqn.study._analysis import Comparison

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "no detectable difference"

CONFIDENCE = 0.99  # because there are many claims
NEGLIGIBLE = 0.02  # in log₁₀ of a norm, so 5%

LOW, HIGH = LEVELS


class Group:
    """One set of problems at one noise level. In every measure, less is better."""

    def __init__(self, data: xr.Dataset, name: str) -> None:
        self.data, self.name = data, name

    @functools.cached_property
    def least(self) -> xr.DataArray:
        return _analysis.least_norm(self.data)

    def measure(self, what: str | float) -> tuple[xr.DataArray, str]:
        if what == "least":
            return _analysis.log10(self.least), "log₁₀ of the least norm"
        if what == "final":
            return _analysis.log10(_analysis.final_norm(self.data)), "log₁₀ of the final norm"
        ratio = _analysis.ratio_to_best(_analysis.steps_to(self.data, float(what)))
        return (ratio.clip(max=20) - 1) / 19, f"area above the profile for tol {what:g}"


def groups(data: xr.Dataset) -> dict[str, Group]:
    """The three parts of a dataset that is laid out as the paper's study is."""
    random = np.array([name.startswith("random") for name in data.problem.values])
    parts = {"low": (random, 0), "high": (random, 1), "cutest": (~random, 1)}
    return {
        key: Group(
            data.isel(problem=np.flatnonzero(chosen), noise=k),
            f"{'CUTEst' if key == 'cutest' else 'Random'}, noise {LEVELS[k]:g}",
        )
        for key, (chosen, k) in parts.items()
    }


@dataclass(frozen=True)
class Finding:
    verdict: str
    figure: str
    setting: str = ""
    claim: str = ""


Test = Callable[[Group], Finding]


def _all_negative(differences: dict[str, Comparison], unit: str) -> Finding:
    """The verdict on "each of these is below zero", with the figure that decides it."""
    refuted = any(found.low > 0 for found in differences.values())
    label, found = max(
        differences.items(), key=lambda item: item[1].low if refuted else item[1].high
    )
    verdict = FAILS if refuted else HOLDS if found.high < 0 else UNDECIDED
    return Finding(verdict, f"{label}: {found} in {unit}")


def _difference(values: xr.DataArray, first: str, second: str) -> Comparison:
    return _analysis.compare(values.where(values < np.inf), first, second, confidence=CONFIDENCE)


def _ahead(winners: Sequence[str], losers: Sequence[str], what: str | float) -> Test:
    def test(group: Group) -> Finding:
        values, unit = group.measure(what)
        pairs = {f"{a} − {b}": _difference(values, a, b) for a in winners for b in losers}
        return _all_negative(pairs, unit)

    return test


def _ends(side: str, methods: Sequence[str], level: float) -> Test:
    def test(group: Group) -> Finding:
        values, unit = group.measure("final")
        gaps = {}
        for method in methods:
            gap = values.sel({"method": method}) - np.log10(level)
            label = f"{method} − level" if side == "below" else f"level − {method}"
            gaps[label] = _analysis.interval(gap if side == "below" else -gap, CONFIDENCE)
        return _all_negative(gaps, unit)

    return test


def _beta_is_negligible(group: Group) -> Finding:
    if not set(WITH_BETA) <= set(group.data.method.values):
        return Finding("not run", "")
    values, unit = group.measure("least")
    pairs = {
        f"{a} − {b}": _difference(values, a, b) for a, b in zip(WITH_BETA, CHANCE, strict=True)
    }
    label, found = max(pairs.items(), key=lambda item: max(-item[1].low, item[1].high))
    beyond = any(max(pair.low, -pair.high) > NEGLIGIBLE for pair in pairs.values())
    within = max(-found.low, found.high) < NEGLIGIBLE
    return Finding(
        FAILS if beyond else HOLDS if within else UNDECIDED, f"{label}: {found} in {unit}"
    )


def _always_best(group: Group) -> Finding:
    ratio = _analysis.ratio_to_best(group.least).sel({"method": "ml-bfgs"})
    wins, runs = int((ratio == 1).sum()), int(ratio.notnull().sum())
    return Finding(HOLDS if wins == runs else FAILS, f"least norm in {wins} of {runs} runs")


_LOW_RANK = ("ml-bfgs", *CHANCE)
_BUT_SD = ("cg", "bfgs", *_LOW_RANK)


def _on_random_problems(level: float) -> dict[str, Test]:
    return {
        "CG does not get below the noise level": _ends("above", ["cg"], level),
        "BFGS does not get below the noise level": _ends("above", ["bfgs"], level),
        "ml-BFGS and the CCQNs get below it": _ends("below", _LOW_RANK, level),
        "The CCQNs get there more slowly than ml-BFGS": _ahead(["ml-bfgs"], CHANCE, level),
        "ml-BFGS gets there ahead of SD, CG and BFGS": _ahead(["ml-bfgs"], CLASSICAL[:3], level),
        "SD has the largest least norm": _ahead(_BUT_SD, ["sd"], "least"),
        "β = 0.05 differs little from β = 0": _beta_is_negligible,
    }


_MEMORYLESS_WINS = {"ml-BFGS gets a smaller norm than BFGS": _ahead(["ml-bfgs"], ["bfgs"], "least")}

CLAIMS: dict[str, dict[str, Test]] = {
    "low": {
        **_on_random_problems(LOW),
        "CG is faster at first": _ahead(["cg"], _LOW_RANK, 10 * LOW),
        "BFGS is faster at first": _ahead(["bfgs"], _LOW_RANK, 10 * LOW),
        "ml-BFGS gets the least norm in every run": _always_best,
    },
    "high": {
        **_on_random_problems(HIGH),
        **_MEMORYLESS_WINS,
        "lm-CCQN gets a smaller norm than ml-BFGS": _ahead(["lm-ccqn"], ["ml-bfgs"], "least"),
    },
    "cutest": {
        "To 1e-1, SD is the slowest": _ahead(_BUT_SD, ["sd"], 1e-1),
        "To 1e-3, SD beats CG, BFGS and ml-BFGS": _ahead(["sd"], CLASSICAL[1:], 1e-3),
        "To 1e-3, the CCQNs are the best": _ahead(CHANCE, CLASSICAL, 1e-3),
        "To 1e-3, lm-CCQN is ahead of CCQN": _ahead(["lm-ccqn"], ["ccqn"], 1e-3),
        **_MEMORYLESS_WINS,
        "CCQN gets a smaller norm than ml-BFGS": _ahead(["ccqn"], ["ml-bfgs"], "least"),
        "CG and BFGS have the largest least norms": _ahead(
            ["sd", *_LOW_RANK], ["cg", "bfgs"], "least"
        ),
    },
}


def judge(parts: dict[str, Group]) -> list[Finding]:
    """A finding for each of the CLAIMS."""
    return [
        replace(test(parts[key]), setting=parts[key].name, claim=claim)
        for key, claims in CLAIMS.items()
        for claim, test in claims.items()
    ]


def tally(findings: list[Finding]) -> str:
    count = Counter(finding.verdict for finding in findings)
    return f"{count[HOLDS]} hold, {count[FAILS]} do not hold, {count[UNDECIDED]} show {UNDECIDED}"
