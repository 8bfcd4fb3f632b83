import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qncore
import reference
from qncore.base import panels, simd, vectors
from qncore.directions import lowrank
from qncore.simulation import products

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(1, 40) | st.integers(250, 290), st.integers(1, 21))
def test_the_dense_product_is_right_and_has_the_same_bits_in_any_batch(seed, n, lanes):
    """The large products take the double tile, where the processor has AVX-512."""
    rng = np.random.default_rng(seed)
    H, rows = rng.standard_normal((n, n)), rng.standard_normal((lanes, n))
    packed = products.pack_dense(H)
    sweep = panels.Sweep(skip=0, triangular=False, backwards=False, dominant=True)
    together, alone = np.zeros((2, lanes, len(packed.panels) * panels.PANEL))
    panels.panel_product(rows, packed.panels, together, sweep._replace(backwards=seed % 2 == 0))
    np.testing.assert_allclose(together[:, :n], rows @ H, atol=n * 2.5e-15)
    for i in range(lanes):
        lane = slice(i, i + 1)
        panels.panel_product(
            rows[lane], packed.panels, alone[lane], sweep._replace(backwards=i % 2 == 0)
        )
    np.testing.assert_array_equal(together, alone)
    skip, rest = rng.integers(len(packed.panels) + 1), np.zeros_like(together)
    panels.panel_product(
        rows, packed.panels, rest, panels.Sweep(int(skip), False, seed % 2 == 0, seed % 3 > 0)
    )
    together[:, : skip * panels.PANEL] = 0
    np.testing.assert_array_equal(rest, together)


def test_packs_compile_to_what_their_python_forms_say():
    def kernel(x, out):
        u, v = simd.load(x, 0), simd.load(x, 13)
        halved = simd.reinterpret(simd.reinterpret(abs(u)) - np.uint64(1 << 52))
        simd.store(out, 1, simd.where_greater(u, v, halved, simd.repeat(3.0) / v))
        out[0] = simd.total(u)

    x, (plain, compiled) = np.random.default_rng(0).standard_normal(25), np.zeros((2, 14))
    kernel(x, plain)
    numba.njit(kernel)(x, compiled)
    np.testing.assert_array_equal(compiled, plain)
    with pytest.raises(IndexError):
        numba.njit(kernel, boundscheck=True)(x[:24], compiled)


def step(seed):
    rng = np.random.default_rng(seed)
    p, g, before = rng.standard_normal((3, 6))
    return p, g, before, lowrank.secant_rho(rng.normal(), lowrank.dots(p, g, before))


def direction(p, g, before, coefficients):
    vectors = np.pad([p, g, before], ((0, 0), (0, simd.WIDTH - len(p))))
    assert lowrank.combine(*vectors, coefficients)
    return vectors[0, : len(p)]


@given(seeds)
def test_symmetric_cg_equals_the_dense_inverse(seed):
    p, g, before, _ = step(seed)
    factor = np.eye(6) - np.outer(g, p) / (before @ p)
    found = direction(p, g, before, lowrank.symmetric_cg(lowrank.dots(p, g, before)))
    reference.assert_close_rows(found, -np.linalg.solve(factor.T, np.linalg.solve(factor, g)), 1e-9)


@given(seeds, st.floats(0.01, 100))
def test_sherman_morrison_equals_the_dense_inverse_and_gamma_maps_to_rho(seed, u):
    p, g, before, rho_hat = step(seed)
    rho, gamma, y = rho_hat / u, rho_hat * (u - 1), g - before
    found = direction(p, g, before, lowrank.memoryless(lowrank.dots(p, g, before), rho_hat, u))
    B = reference.memoryless_matrix(p, y, rho)
    # B is nearly singular if yᵀp is small, and the matrix for ρ̂ is within a factor u of it.
    error = 1e-14 * np.linalg.cond(B) * max(u, 1 / u)
    reference.assert_close_rows(found, -np.linalg.solve(B, g), error)
    d0, d1, bound = reference.affine_direction(p, g, before, rho_hat)
    reference.assert_close_rows(found, d0 + gamma * d1, error)
    assert bound == pytest.approx(-rho_hat, rel=1e-8)
    assert gamma == pytest.approx(
        -(rho - rho_hat) / (1 - (rho - rho_hat) / bound), rel=1e-6, abs=1e-9
    )


@given(seeds, st.sampled_from([-10, -1, -1e-3, 1e-3, 1, 10]))
def test_b_is_positive_definite_exactly_above_the_bound(seed, u):
    p, g, before, rho_hat = step(seed)
    # With y held fixed d(u) is linear in g, so unit vectors give the kernel's B⁻¹.
    y = g - before
    inverse = [
        -direction(p, e, e - y, lowrank.memoryless(lowrank.dots(p, e, e - y), rho_hat, float(u)))
        for e in np.eye(6)
    ]
    assert (np.linalg.eigvalsh(inverse)[0] > 0) == (u > 0)


def test_a_kernel_that_allocates_does_not_compile():
    options = {key: value for key, value in vectors.dot.targetoptions.items() if key != "nopython"}
    with pytest.raises(numba.core.errors.NumbaError, match=re.compile("NRT", re.I)):
        numba.njit(lambda n: np.zeros(n).sum(), **options)(3)


@pytest.mark.slow
def test_editing_a_callee_in_another_file_renews_the_cache(tmp_path):
    shutil.copytree(
        Path(qncore.__file__).parent, tmp_path / "qncore", ignore=shutil.ignore_patterns("__py*")
    )
    program = (
        "import numpy as np; from qncore.directions import bfgs; "
        "W = np.zeros((2, 2)); bfgs.reset(W); "
        "print(W[0, 1], sum(bfgs.reset.stats.cache_hits.values()))"
    )

    def run():
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert [run(), run()] == [["0.0", "0"], ["0.0", "1"]]
    callee = tmp_path / "qncore" / "base" / "vectors.py"
    callee.write_text(callee.read_text().replace("out[i] = value", "out[i] = value + 7"))
    assert run() == ["7.0", "0"]
