"""The workloads on which `minimize` is scored. Its constants were chosen on TUNING alone."""

from collections.abc import Callable
from functools import partial

from ._physics import conductivity, copper, ising_circuit, lennard_jones
from ._regression import linear_model, mixed_logit, network, rare_class
from ._variational import bayesian_logistic, eight_schools, unknown_scale
from ._workload import Workload

__all__ = ["HELD_OUT", "TUNING", "WORKLOADS", "Workload"]


def _fit(family: str, name: str, columns: str) -> tuple[str, Callable[[], Workload]]:
    make = partial(linear_model, family, name, standardised=columns == "standardised")
    return f"{family}, {name.replace('_', ' ')}, {columns}", make


TUNING: dict[str, Callable[[], Workload]] = dict(
    [
        _fit("least squares", "diabetes", "raw"),
        _fit("least squares", "diabetes", "standardised"),
        _fit("logistic", "breast_cancer", "raw"),
        _fit("logistic", "breast_cancer", "standardised"),
        _fit("Poisson", "randhie", "raw"),
        _fit("Poisson", "cpunish", "standardised"),
        _fit("softmax", "wine", "raw"),
        _fit("softmax", "iris", "standardised"),
        _fit("softmax", "digits", "pixels"),
    ]
) | {
    "logistic, anes96, 2% of one class": partial(rare_class, "anes96", 0, batch=4),
    "network, diabetes": partial(network, "diabetes", 3, classify=False),
    "network, iris": partial(network, "iris", 4, classify=True),
    "mixed logit, 2 random coefficients": partial(mixed_logit, 2, units=100),
    "variational, eight schools": eight_schools,
    "variational, unknown scale, stackloss": partial(unknown_scale, "stackloss", standardised=True),
    "variational, unknown scale, diabetes": partial(unknown_scale, "diabetes", standardised=True),
    "circuit, 4 qubits, 100 shots": partial(ising_circuit, 4, 3, 1.0, 100),
    "circuit, 2 qubits, 1,000 shots": partial(ising_circuit, 2, 3, 0.7, 1000),
    "atoms, Lennard-Jones": lennard_jones,
    "PDE, 8 zones": partial(conductivity, 8, 6, 0.01),
}
HELD_OUT: dict[str, Callable[[], Workload]] = dict(
    [
        _fit("least squares", "statecrime", "raw"),
        _fit("logistic", "fair", "raw"),
        _fit("Poisson", "randhie", "standardised"),
        _fit("softmax", "anes96", "raw"),
        _fit("softmax", "wine", "standardised"),
    ]
) | {
    "network, wine": partial(network, "wine", 4, classify=True),
    "mixed logit, 3 random coefficients, raw": partial(mixed_logit, 3, units=1),
    "variational, logistic, spector": partial(bayesian_logistic, "spector"),
    "variational, unknown scale, engel": partial(unknown_scale, "engel", standardised=True),
    "circuit, 3 qubits, 30 shots": partial(ising_circuit, 3, 4, 1.5, 30),
    "atoms, copper": copper,
    "PDE, 16 zones": partial(conductivity, 16, 10, 0.05),
}
WORKLOADS = TUNING | HELD_OUT
