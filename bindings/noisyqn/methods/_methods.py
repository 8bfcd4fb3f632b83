"""The table of methods, and their options."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from noisyqn import csa
from noisyqn._support import _checks, _names, _user_file
from noisyqn.methods import _rule
from noisyqn.methods._rule import DirectionRule
from noisyqn.methods._rule import Observation as Observation
from qncore.directions.directions import Rule, Settings

_DELTA = 1e-6
_LM_WINDOW = 10
_L_BFGS_MEMORY = 10


class Method:
    """A checked method. `str(method)` is its name in tables and studies.

    These members are its internal interface: all that the rest of the package may use.
    """

    runner = "simulate"  # which function runs it in a study: "simulate" or "minimize"
    line_search = "exact"  # one of `_rule.LINE_SEARCHES`
    is_compiled = False  # whether it is a user's rule from `compiled`

    @property
    def users_rule(self) -> DirectionRule | None:
        """The user's object that computes the directions, if the kernels do not."""
        return None

    @property
    def recorded(self) -> tuple[str, ...]:
        """The names of the numbers that a user's rule records at each step."""
        return ()

    @property
    def rotation_invariant(self) -> bool:
        """Whether it is known, or declared, that rotating a problem rotates its directions."""
        return False

    @property
    def solver_of_csa(self) -> str:
        """Which solves the one-variable subproblem, if the method has one."""
        return "exact"

    @property
    def free_weights(self) -> int:
        """How many of B's weights the subproblem chooses. More than one is model D or C."""
        return 1

    @property
    def uses_ipopt(self) -> bool:
        return self.solver_of_csa == "ipopt" or self.free_weights > 1

    @property
    def needs_python(self) -> bool:
        """Whether a step calls back into Python, so that the compiled loop cannot run it."""
        return self.uses_ipopt or (self.users_rule is not None and not self.is_compiled)

    @property
    def takes_compiled_oracle(self) -> bool:
        """Whether a study may give it its gradients from compiled code."""
        return True

    def require_installed(self) -> None:
        if self.uses_ipopt:
            csa.require_ipopt()

    def settings(self, n: int, samples: int, maxiter: int) -> Settings:
        """What the kernels need. A method that computes its own direction gets the plainest."""
        return Settings(int(Rule.SD))


@dataclass(frozen=True, kw_only=True)
class _BuiltIn(Method):
    """Its fields are its options."""

    line_search: str = "exact"
    _name: ClassVar[str]
    _kernel: ClassVar[Rule]

    def __post_init__(self) -> None:
        self._set("line_search", _rule.checked_line_search(self.line_search))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _changed(self, **defaults: Any) -> dict[str, Any]:
        defaults = {field.name: field.default for field in dataclasses.fields(self)} | defaults
        options = dataclasses.asdict(self)
        options["line_search"] = options.pop("line_search")  # it comes last
        return {key: value for key, value in options.items() if value != defaults[key]}

    @property
    def rotation_invariant(self) -> bool:
        return True

    def __str__(self) -> str:
        return _names.label(self._name, self._changed())

    def settings(self, n: int, samples: int, maxiter: int) -> Settings:
        return Settings(int(self._kernel))


class _SD(_BuiltIn):
    _name, _kernel = "sd", Rule.SD


class _CG(_BuiltIn):
    _name, _kernel = "cg", Rule.CG


class _FletcherReeves(_BuiltIn):
    _name, _kernel = "cg-fr", Rule.CG_FR


class _MemorylessBFGS(_BuiltIn):
    _name, _kernel = "ml-bfgs", Rule.ML_BFGS


class _BFGS(_BuiltIn):
    _name = "bfgs"

    def settings(self, n: int, samples: int, maxiter: int) -> Settings:
        # Step k reads 4kn numbers through the pairs, and 2n² through the inverse.
        if n <= maxiter:
            return Settings(int(Rule.BFGS_DENSE))
        return Settings(int(Rule.BFGS_PAIRS), capacity=maxiter)


@dataclass(frozen=True, kw_only=True)
class _LimitedBFGS(_BuiltIn):
    memory: int = _L_BFGS_MEMORY
    _name = "l-bfgs"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("memory", _checks.integer("memory", self.memory, low=1))

    def settings(self, n: int, samples: int, maxiter: int) -> Settings:
        return Settings(int(Rule.L_BFGS), capacity=min(self.memory, maxiter))


@dataclass(frozen=True, kw_only=True)
class _DS(_BuiltIn):
    window: int | None = None
    delta: float = _DELTA
    weights: int = 1
    _name = "ds-qn"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window is not None:
            hint = " For the whole history, the paper's K = 0, pass window=None."
            self._set("window", _checks.integer("window", self.window, low=1, hint=hint))
        self._set("delta", _checks.real("delta", self.delta, low=0.0, high=1.0, exclude_low=True))
        self._set("weights", _checks.integer("weights", self.weights, low=1))
        if self.window is not None and self.weights > self.window:
            raise ValueError(
                f"weights={self.weights} needs that many gradient differences, but window="
                f"{self.window} keeps fewer; lower weights, or raise window."
            )

    @property
    def free_weights(self) -> int:
        return self.weights

    def settings(self, n: int, samples: int, maxiter: int) -> Settings:
        rows = maxiter if self.window is None else min(self.window, maxiter)
        return Settings(int(Rule.DS), capacity=max(rows - 1, 0), scenarios=1, delta=self.delta)


@dataclass(frozen=True, kw_only=True)
class CCQN(_DS):
    """The chance-constrained quasi-Newton method: each step solves model CSA.

    Parameters
    ----------
    beta : float in [0, 1)
        The subproblem may drop ⌊samples·beta⌋ scenarios.
    window : int or None
        How many gradient differences it looks at; None is the whole history.
    delta : float in (0, 1)
        The bound u = ρ̂/ρ ≥ delta, which keeps B positive definite.
    weights : int
        How many of the last gradient differences get a free weight in B. More than one is the
        paper's model C, which needs Ipopt. It is not convex, so its steps count as unproven.
    solver : "exact" or "ipopt"
        Which solves the one-variable subproblem. Model C starts from its answer.
    max_nodes : int
        Where the exact solver's search stops, leaving the step unproven.
    rho : "corrected" or "printed"
        "printed" takes the paper's equation (4.8) literally. It is there for comparison only.
    line_search : "exact", "secant" or "none"
        How far a step goes; see `simulate`.

    >>> str(CCQN(beta=0.05, window=10, solver="ipopt"))
    'lm-ccqn:beta=0.05,solver=ipopt'
    """

    beta: float = 0.0
    solver: str = "exact"
    max_nodes: int = csa.MAX_NODES
    rho: str = "corrected"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("beta", _checks.real("beta", self.beta, low=0.0, high=1.0))
        self._set("max_nodes", csa.checked_max_nodes(self.max_nodes))
        _names.require_known("solver", self.solver, csa.SOLVERS)
        _names.require_known("rho", self.rho, ("corrected", "printed"))
        if self.rho == "printed" and self.weights > 1:
            raise ValueError(
                f"rho='printed' is a formula for one weight, but weights={self.weights}; leave "
                "out one of the two."
            )

    def __str__(self) -> str:
        if self.window is None:
            return _names.label("ccqn", self._changed())
        return _names.label("lm-ccqn", self._changed(window=_LM_WINDOW))

    @property
    def solver_of_csa(self) -> str:
        return self.solver

    def settings(self, n: int, samples: int, maxiter: int) -> Settings:
        drop = math.floor(samples * self.beta * (1 + 1e-12))  # 100 × 0.29 is 28.999999999999996
        return (
            super()
            .settings(n, samples, maxiter)
            ._replace(
                rule=int(Rule.CSA),
                scenarios=samples,
                drop=min(drop, samples - 1),
                max_nodes=self.max_nodes,
                printed_rho=self.rho == "printed",
            )
        )


@dataclass(frozen=True)
class UsersRule(Method):
    rule: DirectionRule
    line_search: str = "exact"

    def __str__(self) -> str:
        options = {} if self.line_search == "exact" else {"line_search": self.line_search}
        return _names.label(_names.of_object(self.rule), options)

    @property
    def users_rule(self) -> DirectionRule:
        return self.rule

    @property
    def recorded(self) -> tuple[str, ...]:
        return _rule.recorded_of(self.rule)

    @property
    def rotation_invariant(self) -> bool:
        return getattr(self.rule, "rotation_invariant", False) is True


METHODS: dict[str, Callable[..., Method]] = {
    "sd": _SD,
    "cg": _CG,
    "cg-fr": _FletcherReeves,
    "bfgs": _BFGS,
    "l-bfgs": _LimitedBFGS,
    "ml-bfgs": _MemorylessBFGS,
    "ds-qn": _DS,
    "ccqn": CCQN,
    "lm-ccqn": functools.partial(CCQN, window=_LM_WINDOW),
}

MethodLike = str | Method | DirectionRule

RULE_IN_A_FILE = _user_file.Wanted(
    "rule",
    "class or object with a method direction(seen)",
    lambda found: (
        isinstance(found, UsersRule)
        or (callable(getattr(found, "direction", None)) and found is not DirectionRule)
    ),
)


def resolve(method: MethodLike, table: dict[str, Callable[..., Method]] = METHODS) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, str):
        return _names.build("method", method, table)
    if callable(getattr(method, "direction", None)) and not isinstance(method, type):
        _rule.recorded_of(method)
        return UsersRule(method, _rule.line_search_of(method))
    raise TypeError(
        f"method must be a name ({', '.join(table)}), a CCQN(...), or an object with a method "
        f"direction(seen); got {method!r:.60}."
    )
