"""The direction rules, and what they remember between steps.

A `Memory` serves several runs in lockstep, one a lane, so that they can share a matrix product.
Its vectors are padded with zeros to whole packs.
To add a rule: name it in `Rule`, give `shapes` its storage, and add its branch to `direct`.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from qncore.base.arrays import Array, Record, padded, round_up, zeros
from qncore.base.jit import inlined, jit
from qncore.base.panels import PANEL, TILE_ROWS
from qncore.base.vectors import dot, scaled, scaled_sum
from qncore.csa import exact as csa_exact
from qncore.csa import rows as csa_rows
from qncore.csa import screen as csa_screen
from qncore.csa.convex import Envelope, envelope
from qncore.directions import bfgs, lowrank

BROKEN, ON_BOUND = -1, -2  # what `pose` returns in place of a number of rows


class Rule(IntEnum):
    SD = 0
    CG = 1
    CG_FR = 2
    ML_BFGS = 3
    BFGS_DENSE = 4
    BFGS_PAIRS = 5
    BFGS_TERMS = 6
    L_BFGS = 7
    DS = 8
    CSA = 9


class Settings(NamedTuple):
    rule: int
    capacity: int = 0  # pairs or past differences to keep
    scenarios: int = 0
    drop: int = 0
    max_nodes: int = 1
    delta: float = 0.0
    printed_rho: bool = False


_STATE = np.dtype(
    [(name, np.int64) for name in ("step", "pairs", "restarts", "unproven")]
    + [(name, np.float64) for name in ("alpha", "scale", "shrink", "gamma", "rho", "leftover")]
)


class Memory(NamedTuple):
    settings: Settings
    state: Any  # (lanes,) of _STATE
    g: Array  # (lanes, 2, n): the mean gradient of step k is in row k % 2
    p: Array  # (lanes, n)
    history: Array  # each lane's inverse, pairs, or panels of differences
    work: Array
    squares: Array  # (lanes, differences): their squared norms, infinite until known
    scenarios: Array  # this and the rest are scratch that the lanes share
    dots: Array  # each scenario's `lowrank.Dots`
    envelope: Envelope
    tree: csa_exact.Tree


def shapes(settings: Settings, n: int, lanes: int) -> dict[str, tuple[int, ...]]:
    """The arrays that grow with the problem."""
    history, work, rows, width = (0, 0, 0), (0, 0), 0, 0
    length = padded(n)
    if settings.rule == Rule.BFGS_DENSE:
        history, work = (1, n, length), (3, length)
    elif settings.rule == Rule.BFGS_TERMS:
        history, work = (settings.capacity, 2, length), (2, length)
    elif settings.rule in (Rule.BFGS_PAIRS, Rule.L_BFGS):
        history, work = (settings.capacity, 2, length), (2, settings.capacity)
    elif settings.rule >= Rule.DS:
        history = (round_up(settings.capacity, PANEL) // PANEL, n, PANEL)
        rows = round_up(settings.scenarios + csa_rows.EXTRA_ROWS, TILE_ROWS)
        width = round_up(settings.capacity + 1, PANEL)
    return {
        "g": (lanes, 2, length),
        "p": (lanes, length),
        "history": (lanes, *history),
        "work": (lanes, *work),
        "squares": (lanes, width),
        "scenarios": (rows, length),
        "dots": (settings.scenarios, len(lowrank.Dots._fields)),
        "a": (rows, width),
        "b": (rows, width),
        "tree": (settings.drop, settings.scenarios),
    }


def memory(settings: Settings, n: int, lanes: int) -> Memory:
    arrays = {name: zeros(*shape) for name, shape in shapes(settings, n, lanes).items()}
    rows = envelope(arrays.pop("a"), arrays.pop("b"), settings.scenarios)
    del arrays["tree"]
    arrays["squares"].fill(math.inf)
    tree = csa_exact.tree(settings.scenarios, settings.drop, rows.a.shape[1])
    return Memory(settings, np.zeros(lanes, _STATE), envelope=rows, tree=tree, **arrays)


@inlined
def _bfgs(
    rule: int,
    state: Record,
    history: Array,
    work: Array,
    p: Array,
    g: Array,
    before: Array,
    d: lowrank.Dots,
) -> bool:
    """BFGS takes every pair, as the paper does. L-BFGS skips those without positive curvature."""
    rho = 1.0 / (state.alpha * d.yp)
    usable = math.isfinite(rho) and (rho > 0.0 or rule != Rule.L_BFGS)
    if usable:
        place = state.pairs % len(history)
        pair = work if rule == Rule.BFGS_DENSE else history[place]
        # Without noise the terms ρssᵀ only ever multiply rounding error, and are huge where H is
        # small. Shorter s, all by one factor, give the same directions and do not magnify it.
        if rule == Rule.L_BFGS or not lowrank.orthogonal(d, len(p), state.leftover):
            state.shrink = 1.0
        elif state.pairs == 0:
            state.shrink = min(1.0, abs(rho * d.yy))
        scaled(pair[0], state.shrink * state.alpha, p)
        scaled_sum(pair[1], g, -1.0, before)
        state.rho, rho = rho, rho / state.shrink
        state.pairs += 1
        if rule == Rule.BFGS_PAIRS or rule == Rule.L_BFGS:
            work[0, place] = rho
        if rule == Rule.L_BFGS:
            state.scale = 1.0 / (rho * d.yy)
    elif rule != Rule.L_BFGS:
        return False
    if rule == Rule.BFGS_DENSE:
        if state.pairs == 1:
            bfgs.reset(history[0])
        bfgs.dense_direction(history[0], work[0], work[1], rho, g, work[2], p)
    elif rule == Rule.BFGS_TERMS:
        bfgs.summed_direction(history[: state.pairs], rho, g, work, p)
    else:
        bfgs.two_loop_direction(history, work[0], state.pairs, state.scale, g, work[1], p)
    return math.isfinite(dot(p, p))


@inlined
def _memoryless(
    settings: Settings, state: Record, d: lowrank.Dots, n: int, shift: float
) -> lowrank.Coefficients:
    rho_hat = lowrank.secant_rho(state.alpha, d)
    # On the bound, 1 + (δ − 1) would have lost δ's last digits.
    u = settings.delta if shift == settings.delta - 1.0 else 1.0 + shift
    if settings.printed_rho and shift != 0.0:
        u /= shift  # (4.8) as printed: ρ = γ/u
    state.gamma, state.rho = rho_hat * shift, rho_hat / u
    if not math.isfinite(rho_hat):
        u = math.nan
    elif lowrank.orthogonal(d, n, state.leftover):
        u = 0.0  # u/ρ̂ is the weight of pᵀg, and is huge where H is small
    return lowrank.memoryless(d, rho_hat, u)


@inlined
def slot(m: Memory, step: int) -> int:
    """Where in the history that step puts its difference, over the oldest if it is full."""
    return (step - 1) % m.settings.capacity


@inlined
def direct(m: Memory, lane: int, shift: float) -> None:
    """Replace p by this step's direction. `shift` is the subproblem's γ/ρ̂: NaN if it broke down."""
    state, rule = m.state[lane], m.settings.rule
    p, g, before = m.p[lane], m.g[lane, state.step % 2], m.g[lane, 1 - state.step % 2]
    state.gamma = state.rho = 0.0
    if state.step > 0 and rule != Rule.SD:
        d = lowrank.dots(p, g, before)
        if Rule.BFGS_DENSE <= rule <= Rule.L_BFGS:
            done = _bfgs(rule, state, m.history[lane], m.work[lane], p, g, before, d)
        else:
            if rule == Rule.CG:
                coefficients = lowrank.symmetric_cg(d)
            elif rule == Rule.CG_FR:
                coefficients = lowrank.fletcher_reeves(d)
            else:
                coefficients = _memoryless(m.settings, state, d, len(p), shift)
            done = lowrank.combine(p, g, before, coefficients)
        if rule >= Rule.DS and m.settings.capacity > 0:
            csa_rows.remember(m.history[lane], slot(m, state.step), g, before)
            m.squares[lane, slot(m, state.step)] = d.yy
        if done:
            return
        state.restarts += 1
    state.gamma, state.rho, state.pairs, state.scale = 0.0, 0.0, 0, 1.0
    scaled(p, -1.0, g)


@inlined
def on_bound(m: Memory, lane: int, formed: int, held: int, rho_hat: float) -> bool:
    """Whether the first rows of the subproblem prove that its optimum is the lower bound."""
    lower = m.settings.delta - 1.0
    risk = csa_screen.risks(m.dots, rho_hat, lower, m.p.shape[1])
    slope = csa_screen.least_slope(m.envelope, 0, formed, m.settings.drop, lower)
    return csa_screen.proves(slope, risk, m.squares[lane, :held], formed)


@inlined
def pose(m: Memory, lane: int, whole: bool) -> int:
    """Write this step's subproblem into `m.envelope`. Return its rows: 0 if none, or BROKEN.

    Unless it is wanted `whole`, return ON_BOUND as soon as its first rows prove that.
    """
    state, settings = m.state[lane], m.settings
    if settings.rule < Rule.DS or state.step == 0:
        return 0
    p, g, before = m.p[lane], m.g[lane, state.step % 2], m.g[lane, 1 - state.step % 2]
    d = lowrank.dots(p, g, before)
    if lowrank.orthogonal(d, len(p), state.leftover):
        return 0  # every u gives one direction, so a fit could only magnify the rounding error
    if settings.rule == Rule.DS:
        scaled(m.scenarios[0], 1.0, g)
    held = min(state.step - 1, settings.capacity)
    rho_hat = lowrank.secant_rho(state.alpha, d)
    csa_rows.begin(m.scenarios, p, before, m.dots)
    e, past, formed = m.envelope, m.history[lane], 0
    while True:
        end = held if whole else csa_screen.next_try(formed, held)
        if not csa_rows.extend(m.scenarios, m.dots, past, formed, end, rho_hat, e.a, e.b):
            return BROKEN
        if end == held:
            return held + 1
        if on_bound(m, lane, end, held, rho_hat):
            return ON_BOUND
        formed = end


@inlined
def solve_and_direct(m: Memory, lane: int, rows: int) -> None:
    """`direct`, with the exact solver for the subproblem that was posed."""
    lower = m.settings.delta - 1.0
    shift = lower if rows == ON_BOUND else math.nan if rows == BROKEN else 0.0
    if rows > 0:
        shift, value, proven = csa_exact.solve(
            m.envelope, m.tree, rows, lower, m.settings.max_nodes
        )
        m.state[lane].unproven += not proven
        if not math.isfinite(value):
            shift = math.nan
    direct(m, lane, shift)


@inlined
def next_direction(m: Memory, lane: int) -> None:
    """From the gradients now in `m`, with the exact solver for any subproblem."""
    solve_and_direct(m, lane, pose(m, lane, False))


@jit
def accept(state: Record, alpha: float) -> None:
    """Record the step that was taken along p."""
    state.alpha, state.leftover = alpha, 0.0
    state.step += 1
