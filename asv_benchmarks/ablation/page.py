"""The manual's page on the rules of `minimize`."""

import dataclasses
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from asv_benchmarks.ablation import averaging, descent, measure
from asv_benchmarks.ablation.measure import Change
from asv_benchmarks.ablation.rule import Rule
from noisyqn.minimizer.method._tuning import Tuning

GROUPS = {"The descent and the endings": descent.RULES, "The averaging": averaging.RULES}
_FACTORS = {"halved": 0.5, "doubled": 2}

_OPENING = f"""# The rules of minimize

`python -m asv_benchmarks.ablation` writes this page. It switches off each rule of
[the method](minimize-method.md) in turn. *Change* is then the percentage by which the geometric mean of the
[scores](minimize-scores.md) rises, with its 95% interval, on {len(measure.SEEDS)} drawn problems and the
{len(measure.WORKLOADS)} quickest workloads. They have {measure.EVALUATIONS:,} evaluations, the same seeds and no `batch`, and a
score counts as at least {measure.LEAST} and at most {measure.MOST:,}. Most rules exist for a rare case, whose
loss is given with the rule and without it. Each case is also a test.
"""  # noqa: E501


def _row(rule: Rule, change: Change) -> str:
    loss = (rule.case.__doc__ or "").splitlines()[0].rstrip(".")
    losses = f"{rule.case():.2g}→{rule.without():.2g}"
    return f"|{rule.name}|{rule.sentence}|{change}|{loss}: {losses}|"


def write(out: Path) -> None:
    rules = [rule for group in GROUPS.values() for rule in group]
    trials = {rule.name: rule.off for rule in rules}
    numbers = {
        f"`{name}` {how}": {name: value * factor}
        for name, value in dataclasses.asdict(Tuning()).items()
        for how, factor in _FACTORS.items()
    }
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        found = pool.map(measure.log_scores, [{}, *(trials | numbers).values()])
        before, changes = next(found), {}
        for name, after in zip(trials | numbers, found, strict=True):
            changes[name] = Change.between(before, after)
            print(f"{name}: {changes[name]}", flush=True)
    lines = [_OPENING]
    for title, group in GROUPS.items():
        lines += [f"## {title}\n", "|rule|what it does|change|its case|", "|---|---|---|---|"]
        lines += [*(_row(rule, changes[rule.name]) for rule in group), ""]
    clear = ", ".join(f"{name} {changes[name]}" for name in numbers if changes[name].is_clear)
    lines += [
        "## The numbers\n",
        "The command also halves and doubles each number in `minimizer/method/_tuning.py`,",
        f"and prints every change. Chance alone makes one in twenty of these {len(numbers)} trials",
        f"look clear. The clear ones are: {clear}.",
    ]
    out.write_text("\n".join(lines) + "\n", encoding="utf-8")
