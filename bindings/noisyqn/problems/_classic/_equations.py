"""Systems of nonlinear equations, as sums of squared residuals r."""

import math

from noisyqn._support._checks import Array


def argtrigls(x: Array, g: Array, c: Array) -> float:
    """rᵢ = Σⱼ (cos xⱼ − 1) + i(cos xᵢ + sin xᵢ − 1)."""
    f, shared, total = 0.0, 0.0, 0.0
    for i in range(len(x)):
        shared += math.cos(x[i]) - 1
    for i in range(len(x)):
        cos, sin = math.cos(x[i]), math.sin(x[i])
        r = shared + (i + 1) * (cos - 1 + sin)
        f += r**2
        g[i] += 2 * r * (i + 1) * (cos - sin)
        total += r
    for i in range(len(x)):
        g[i] -= 2 * total * math.sin(x[i])
    return f


def broydn3dls(x: Array, g: Array, c: Array) -> float:
    """rᵢ = (3 − 2xᵢ)xᵢ − xᵢ₋₁ − 2xᵢ₊₁ + 1, with 0 beyond the ends."""
    n, f = len(x), 0.0
    for i in range(n):
        left, right = x[i - 1] if i > 0 else 0.0, x[i + 1] if i < n - 1 else 0.0
        r = (3 - 2 * x[i]) * x[i] - left - 2 * right + 1
        f += r**2
        g[i] += 2 * r * (3 - 4 * x[i])
        if i > 0:
            g[i - 1] -= 2 * r
        if i < n - 1:
            g[i + 1] -= 4 * r
    return f


def brybnd(x: Array, g: Array, c: Array) -> float:
    """rᵢ = 2xᵢ + 5xᵢ³ − Σ (xⱼ + xⱼ²), over the five j before i and the one after it.

    In rows 6 to n − 2, CUTEst exchanges the squares and the cubes of xᵢ and the five before it.
    """
    n, f = len(x), 0.0
    for i in range(n):
        swapped, a = 5 <= i < n - 2, x[i]
        before, slopes = x[max(i - 5, 0) : i], g[max(i - 5, 0) : i]
        after = x[i + 1] if i < n - 1 else 0.0
        r = 2 * a + 5 * (a**2 if swapped else a**3) - after - after**2
        for b in before:
            r -= b + (b**3 if swapped else b**2)
        f += r**2
        g[i] += 2 * r * (2 + (10 * a if swapped else 15 * a**2))
        for j in range(len(before)):
            slopes[j] -= 2 * r * (1 + (3 * before[j] ** 2 if swapped else 2 * before[j]))
        if i < n - 1:
            g[i + 1] -= 2 * r * (1 + 2 * after)
    return f


def freuroth(x: Array, g: Array, c: Array) -> float:
    """For neighbours (a, b), r = a − 13 + ((5 − b)b − 2)b and a − 29 + ((1 + b)b − 14)b."""
    f, carried = 0.0, 0.0
    for i in range(len(x) - 1):
        a, b = x[i], x[i + 1]
        r, s = a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((1 + b) * b - 14) * b
        f += r**2 + s**2
        g[i] += carried + 2 * (r + s)
        carried = 2 * r * ((10 - 3 * b) * b - 2) + 2 * s * ((2 + 3 * b) * b - 14)
    g[-1] += carried
    return f


def inteqnels(x: Array, g: Array, c: Array) -> float:
    """rᵢ = xᵢ + h/2 Σⱼ min(tᵢ, tⱼ)(1 − max(tᵢ, tⱼ))(xⱼ + tⱼ + 1)³, on the grid t = c of [0, 1].

    Running sums apply that kernel, and then its transpose, in O(n).
    """
    h, f = c[1], 0.0
    below, above, r_below, r_passed = 0.0, 0.0, 0.0, 0.0
    for i in range(len(x)):
        above += (1 - c[i]) * (x[i] + c[i] + 1) ** 3
    for i in range(len(x)):
        t, u = c[i], x[i] + c[i] + 1
        below += t * u**3
        above -= (1 - t) * u**3
        r = x[i] + 0.5 * h * ((1 - t) * below + t * above)
        f += r**2
        g[i] += 2 * r + 3 * h * u**2 * ((1 - t) * r_below - t * r_passed)
        r_below += t * r
        r_passed += (1 - t) * r
    for i in range(len(x)):
        g[i] += 3 * h * (x[i] + c[i] + 1) ** 2 * c[i] * r_passed
    return f


def morebv(x: Array, g: Array, c: Array) -> float:
    """rᵢ = 2xᵢ − xᵢ₋₁ − xᵢ₊₁ + h²(xᵢ + tᵢ + 1)³/2, on the grid t = c, with 0 beyond the ends."""
    n, h, f = len(x), c[0], 0.0
    for i in range(n):
        left, right = x[i - 1] if i > 0 else 0.0, x[i + 1] if i < n - 1 else 0.0
        u = x[i] + c[i] + 1
        r = 2 * x[i] - left - right + 0.5 * h**2 * u**3
        f += r**2
        g[i] += r * (4 + 3 * h**2 * u**2)
        if i > 0:
            g[i - 1] -= 2 * r
        if i < n - 1:
            g[i + 1] -= 2 * r
    return f
