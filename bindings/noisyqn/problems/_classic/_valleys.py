"""Rosenbrock's valley and its relatives."""

from noisyqn._support._checks import Array


def chnrosnb(x: Array, g: Array, c: Array) -> float:
    """Σ cᵢ(xᵢ − xᵢ₊₁²)² + (xᵢ₊₁ − 1)²."""
    b, gb, f = x[1:], g[1:], 0.0
    for i in range(len(b)):
        r = x[i] - b[i] ** 2
        f += c[i] * r**2 + (b[i] - 1) ** 2
        g[i] += 2 * c[i] * r
    for i in range(len(b)):
        gb[i] += 2 * (b[i] - 1) - 4 * c[i] * b[i] * (x[i] - b[i] ** 2)
    return f


def errinros(x: Array, g: Array, c: Array) -> float:
    """Σ (xᵢ − cᵢxᵢ₊₁²)² + (xᵢ₊₁ − 1)²."""
    b, gb, f = x[1:], g[1:], 0.0
    for i in range(len(b)):
        r = x[i] - c[i] * b[i] ** 2
        f += r**2 + (b[i] - 1) ** 2
        g[i] += 2 * r
    for i in range(len(b)):
        gb[i] += 2 * (b[i] - 1) - 4 * c[i] * b[i] * (x[i] - c[i] * b[i] ** 2)
    return f


def extrosnb(x: Array, g: Array, c: Array) -> float:
    """(x₁ − 1)² + Σ 100(xᵢ₊₁ − xᵢ²)²."""
    b, gb, f = x[1:], g[1:], (x[0] - 1) ** 2
    for i in range(len(b)):
        r = b[i] - x[i] ** 2
        f += 100 * r**2
        g[i] -= 400 * x[i] * r
    for i in range(len(b)):
        gb[i] += 200 * (b[i] - x[i] ** 2)
    g[0] += 2 * (x[0] - 1)
    return f


def fletchcr(x: Array, g: Array, c: Array) -> float:
    """Σ 100(xᵢ₊₁ − xᵢ²)² + (xᵢ − 1)²."""
    b, gb, f = x[1:], g[1:], 0.0
    for i in range(len(b)):
        r = b[i] - x[i] ** 2
        f += 100 * r**2 + (x[i] - 1) ** 2
        g[i] += 2 * (x[i] - 1) - 400 * x[i] * r
    for i in range(len(b)):
        gb[i] += 200 * (b[i] - x[i] ** 2)
    return f


def genrose(x: Array, g: Array, c: Array) -> float:
    """1 + Σ 100(xᵢ₊₁ − xᵢ²)² + (xᵢ₊₁ − 1)²."""
    b, gb, f = x[1:], g[1:], 0.0
    for i in range(len(b)):
        r = b[i] - x[i] ** 2
        f += 100 * r**2 + (b[i] - 1) ** 2
        g[i] -= 400 * x[i] * r
    for i in range(len(b)):
        gb[i] += 200 * (b[i] - x[i] ** 2) + 2 * (b[i] - 1)
    return 1 + f


def liarwhd(x: Array, g: Array, c: Array) -> float:
    """Σ 4(xᵢ² − x₁)² + (xᵢ − 1)²."""
    first, f, total = x[0], 0.0, 0.0
    for i in range(len(x)):
        r = x[i] ** 2 - first
        f += 4 * r**2 + (x[i] - 1) ** 2
        g[i] += 16 * x[i] * r + 2 * (x[i] - 1)
        total += r
    g[0] -= 8 * total
    return f


def nondia(x: Array, g: Array, c: Array) -> float:
    """(x₁ − 1)² + Σ 100(x₁ − xᵢ²)², for i < n. The last variable does not appear."""
    first, f, total = x[0], 0.0, 0.0
    for i in range(len(x) - 1):
        r = first - x[i] ** 2
        f += r**2
        g[i] -= 400 * x[i] * r
        total += r
    g[0] += 200 * total + 2 * (first - 1)
    return 100 * f + (first - 1) ** 2


def oscipath(x: Array, g: Array, c: Array) -> float:
    """(x₁ − 1)²/4 + Σ 500(xᵢ₊₁ − 2xᵢ² + 1)²."""
    b, gb, f = x[1:], g[1:], 0.25 * (x[0] - 1) ** 2
    for i in range(len(b)):
        r = b[i] - 2 * x[i] ** 2 + 1
        f += 500 * r**2
        g[i] -= 4000 * x[i] * r
    for i in range(len(b)):
        gb[i] += 1000 * (b[i] - 2 * x[i] ** 2 + 1)
    g[0] += 0.5 * (x[0] - 1)
    return f


def srosenbr(x: Array, g: Array, c: Array) -> float:
    """Σ 100(b − a²)² + (a − 1)², over separate pairs (a, b)."""
    f = 0.0
    for k in range(len(x) // 2):
        a, r = x[2 * k], x[2 * k + 1] - x[2 * k] ** 2
        f += 100 * r**2 + (a - 1) ** 2
        g[2 * k] += 2 * (a - 1) - 400 * a * r
        g[2 * k + 1] += 200 * r
    return f


def woods(x: Array, g: Array, c: Array) -> float:
    """c₂ plus Wood's function of four neighbours, which start at every c₁-th variable."""
    f = 0.0
    for i in range(0, len(x) - 3, int(c[0])):
        p, q, u, v = x[i], x[i + 1], x[i + 2], x[i + 3]
        r, s, both, apart = q - p**2, v - u**2, q + v - 2, q - v
        f += 100 * r**2 + (p - 1) ** 2 + 90 * s**2 + (u - 1) ** 2 + 10 * both**2 + 0.1 * apart**2
        g[i] += 2 * (p - 1) - 400 * p * r
        g[i + 1] += 200 * r + 20 * both + 0.2 * apart
        g[i + 2] += 2 * (u - 1) - 360 * u * s
        g[i + 3] += 180 * s + 20 * both - 0.2 * apart
    return c[1] + f
