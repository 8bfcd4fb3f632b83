import numpy as np
import pytest

from made_up import dataset
from noisyqn.paper import _claims
from noisyqn.paper._claims import FAILS, HOLDS, NEGLIGIBLE, UNDECIDED, Finding, Group
from noisyqn.paper._paper import CHANCE, WITH_BETA


def group(norms, scatter=1e-4, methods="ABC"):
    """Each method ends near its norm."""
    errors = np.random.default_rng(2).normal(0, scatter, (2, len(norms), 9, 1))
    return Group(dataset(np.reshape(norms, (-1, 1, 1)) * 10**errors, methods), "made up")


@pytest.mark.parametrize(
    ("norms", "scatter", "verdict", "figure"),
    [
        ((1, 2, 100), 1e-4, HOLDS, "A has 0.50 (0.50 to 0.50) times the least norm of B"),
        ((1, 1.002, 100), 1e-4, NEGLIGIBLE, "A has 0.998"),  # real, but too small to matter
        ((1.002, 1, 100), 1e-4, NEGLIGIBLE, "A has 1.002"),
        ((1, 1, 100), 0.1, UNDECIDED, "of B"),
        ((1, 1.002, 0.5), 1e-4, FAILS, "A has 2.00 (2.00 to 2.00) times the least norm of C"),
    ],
)
def test_verdicts_follow_the_data(norms, scatter, verdict, figure):
    found = _claims._ahead(["A"], ["B", "C"], "least")(group(norms, scatter))
    assert found.verdict == verdict
    assert figure in found.figure


def test_a_run_that_never_arrives_counts_as_twenty_times_the_best():
    def reaching(step):
        return [[1.0 if k < step else 0.1 for k in range(50)]] * 3

    steps = [[2, 10], [4, np.inf], [np.inf, np.inf]]  # A over B: 1/5, 1/20 and 1
    data = dataset([[reaching(k) for k in row] for row in steps], "AB")
    found = _claims._ahead(["A"], ["B"], 0.1)(Group(data, ""))
    assert found.verdict == HOLDS
    assert found.figure.startswith(f"A takes {0.01 ** (1 / 3):.2f} ")
    assert found.figure.endswith("in 67% and 33% of the runs")


@pytest.mark.parametrize(("side", "verdict"), [("above", HOLDS), ("below", FAILS)])
def test_the_noise_level(side, verdict):
    found = _claims._ends(side, ["A"], 0.01)(group((0.012, 1, 1)))
    assert found == Finding(verdict, "A ends at 1.20 (1.20 to 1.20) times the noise level")


@pytest.mark.parametrize(
    ("norm", "scatter", "verdict"),
    [(1.01, 1e-4, HOLDS), (1.2, 1e-4, FAILS), (0.8, 1e-4, FAILS), (1, 0.1, UNDECIDED)],
)
def test_differs_little(norm, scatter, verdict):
    made_up = group((1, 1, 1, norm), scatter, CHANCE + WITH_BETA)
    assert _claims._beta_is_negligible(made_up).verdict == verdict


@pytest.mark.parametrize(("other", "verdict"), [(2, HOLDS), (0.99, NEGLIGIBLE), (0.9, FAILS)])
def test_best_in_every_run(other, verdict):
    assert _claims._always_best(group((1, other), methods=["ml-bfgs", "B"])).verdict == verdict


def test_the_tally_is_a_sentence():
    findings = [Finding(verdict, "") for verdict in (HOLDS, UNDECIDED, HOLDS, FAILS)]
    assert _claims.tally(findings) == "2 hold, 1 does not hold and 1 is undecided"
    assert _claims.tally(findings[:1]) == "1 holds"
