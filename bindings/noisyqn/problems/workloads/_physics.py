"""Quantum circuits with shot noise, atoms with noisy forces, and inexact PDE solves."""

import math
from typing import Any

import numpy as np
from scipy.linalg import hadamard
from scipy.linalg.lapack import dptsv

from noisyqn.problems._compiled import built_in
from noisyqn.problems.workloads._workload import Rng, Vector, Workload
from qncore.base.jit import either


def ising_circuit(qubits: int, layers: int, field: float, shots: int) -> Workload:
    """The energy of a transverse-field Ising chain after layers of RY and CZ gates.

    Gradients come from the shift rule, with `shots` measurements of each Pauli term.
    """
    n, size = qubits * layers, 2**qubits
    states = np.arange(size)
    spins = 1 - 2 * (states[:, None] >> np.arange(qubits) & 1)
    entangle = np.where((spins[:, 1:] < 0) & (spins[:, :-1] < 0), -1, 1).prod(axis=1)
    to_x_basis, bonds = hadamard(size) / np.sqrt(size), spins[:, 1:] * spins[:, :-1]
    weights = -np.r_[np.ones(qubits - 1), np.full(qubits, field)]
    shifts = np.pi / 2 * np.vstack([np.eye(n), -np.eye(n), np.zeros(n)])
    turns = [(states ^ 1 << q, -spins[:, q, None]) for q in range(qubits)]

    def terms(x: Vector) -> Vector:
        half = (x + shifts).T / 2
        cos, sin, psi = np.cos(half), np.sin(half), np.eye(size, 1)
        for gate in range(n):
            flipped, sign = turns[gate % qubits]
            psi = cos[gate] * psi + sign * psi[flipped] * sin[gate]
            psi = psi * entangle[:, None] if gate % qubits == qubits - 1 and gate < n - 1 else psi
        return np.hstack([psi.T**2 @ bonds, (psi.T @ to_x_basis) ** 2 @ spins])

    def shift_rule(means: Vector) -> tuple[float, Vector]:
        energies = means @ weights
        return energies[-1], (energies[:n] - energies[n:-1]) / 2

    def sample(x: Vector, rng: Rng) -> Vector:
        ups = rng.binomial(shots, np.clip((1 + terms(x)) / 2, 0, 1))
        return shift_rule(2 * ups / shots - 1)[1]

    x0 = np.random.default_rng(1).uniform(-1, 1, n)
    return Workload(lambda x: shift_rule(terms(x)), sample, x0)


def _atoms(potential: Any) -> tuple[Any, Any]:
    """`potential(r)` gives the energy, and replaces each distance by the energy's slope in it."""

    @either
    def exact(_: int, x: Vector, g: Vector, std: float) -> float:
        count, g[:] = len(x) // 3, 0.0
        r = np.full((count, count), np.inf)
        for i in range(count):
            for j in range(i):
                a, b, c = (
                    x[3 * i] - x[3 * j],
                    x[3 * i + 1] - x[3 * j + 1],
                    x[3 * i + 2] - x[3 * j + 2],
                )
                r[i, j] = math.sqrt(a * a + b * b + c * c)
        slopes = r.copy()
        energy = potential(slopes)
        for i in range(count):
            for j in range(i):
                for k in range(3):
                    force = slopes[i, j] / r[i, j] * (x[3 * i + k] - x[3 * j + k])
                    g[3 * i + k] += force
                    g[3 * j + k] -= force
        return energy

    @either
    def sample(x: Vector, g: Vector, std: float, rng: Rng) -> None:
        exact(0, x, g, std)
        for i in range(len(g)):
            g[i] += std * rng.standard_normal()

    return exact, sample


def _cluster(potential: Any, bond: float) -> Workload:
    """A rattled icosahedron of 13 atoms, far from the origin, with a force noise of 0.05."""
    golden = (1 + 5**0.5) / 2
    corners = [np.roll([0, a, b * golden], k) for a in (1, -1) for b in (1, -1) for k in range(3)]
    atoms = np.vstack([np.zeros(3), bond * np.array(corners) / np.hypot(1, golden)])
    x0 = (atoms + 10 + np.random.default_rng(0).normal(0, 0.05 * bond, atoms.shape)).ravel()
    return Workload.of(built_in(_atoms, potential, data=0.05), x0)


@either
def _lennard_jones(r: Vector) -> float:
    energy = 0.0
    for i in range(len(r)):
        for j in range(i):
            u = 1 / r[i, j] ** 6
            energy += 4 * (u * u - u)
            r[i, j] = (24 * u - 48 * u * u) / r[i, j]
    return energy


def lennard_jones() -> Workload:
    return _cluster(_lennard_jones, 1.08)


_COPPER_BOND = 2.556


@either
def _gupta(r: Vector) -> float:
    """The upper triangle of r is spare, and holds each pair's part of the band."""
    repulsion, hopping, p, q = 0.0855, 1.224, 10.96, 2.278
    roots, energy = np.zeros(len(r)), 0.0
    for i in range(len(r)):
        for j in range(i):
            r[j, i] = math.exp(2 * q - 2 * q * r[i, j] / _COPPER_BOND)
            roots[i] += r[j, i]
            roots[j] += r[j, i]
    for i in range(len(r)):
        roots[i] = math.sqrt(roots[i])
        energy -= hopping * roots[i]
        for j in range(i):
            push = 2 * repulsion * math.exp(p - p * r[i, j] / _COPPER_BOND)
            energy += push
            r[i, j] = (
                hopping * q * r[j, i] * (1 / roots[i] + 1 / roots[j]) - p * push
            ) / _COPPER_BOND
    return energy


def copper() -> Workload:
    """A second-moment tight-binding (Gupta) potential with the sizes of copper, in eV and Å."""
    return _cluster(_gupta, _COPPER_BOND)


def conductivity(zones: int, sources: int, residual: float) -> Workload:
    """The log conductivity of a rod, zone by zone, from temperatures under several heat sources.

    A sample takes one source, and each of its solves is left with a random relative `residual`.
    """
    cells, rng = 5 * zones, np.random.default_rng(0)
    places = np.linspace(0, 1, cells + 1)[1:-1, None]
    loads = np.exp(-(((places - np.linspace(0.1, 0.9, sources)) / 0.08) ** 2)) / 5

    def solve(k: Vector, f: Vector, rng: Rng | None = None) -> Vector:
        if rng is not None:
            f = f + residual * np.sqrt(np.mean(f * f)) * rng.normal(size=f.shape)
        return dptsv(k[1:] + k[:-1], -k[1:-1], f)[2]

    truth = np.sin(np.linspace(0, 7, zones)) + 0.5
    seen = solve(np.repeat(np.exp(truth), 5), loads) + rng.normal(0, 0.02, loads.shape)

    def loss(x: Vector, i: Vector | slice, rng: Rng | None = None) -> tuple[float, Vector]:
        k = np.repeat(np.exp(x), 5)
        misfit = solve(k, loads[:, i], rng) - seen[:, i]
        # The temperature is solved for again, so that the two errors multiply without a bias.
        fields = np.zeros((2, cells + 1, misfit.shape[1]))
        fields[:, 1:-1] = solve(k, loads[:, i], rng), solve(k, misfit, rng)
        by_cell = -k * np.diff(fields, axis=1).prod(axis=0).mean(axis=1)
        value = np.sum(misfit**2) / (2 * misfit.shape[1]) + 1e-3 * (x @ x) / 2
        return value, by_cell.reshape(zones, 5).sum(axis=1) + 1e-3 * x

    return Workload(
        lambda x: loss(x, slice(None)),
        lambda x, rng: loss(x, rng.integers(sources, size=1), rng)[1],
        np.zeros(zones),
    )
