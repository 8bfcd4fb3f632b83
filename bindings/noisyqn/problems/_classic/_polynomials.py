"""Polynomials of degree four or more, apart from the valleys and the systems of equations."""

from noisyqn._support._checks import Array


def arwhead(x: Array, g: Array, c: Array) -> float:
    """Σ (xᵢ² + xₙ²)² − 4xᵢ + 3, summed as (xᵢ² + xₙ² − 1)² + 2(xᵢ − 1)² + 2xₙ²."""
    m, last = len(x) - 1, x[-1]
    f, total = 0.0, 0.0
    for i in range(m):
        r, d = x[i] ** 2 + (last**2 - 1), x[i] - 1
        f += r**2 + 2 * d**2
        g[i] += 4 * (x[i] * r + d)
        total += r
    g[m] += 4 * last * (total + m)
    return f + 2 * m * last**2


def bdqrtic(x: Array, g: Array, c: Array) -> float:
    """Σ (3 − 4xᵢ)² + (xᵢ² + 2xᵢ₊₁² + 3xᵢ₊₂² + 4xᵢ₊₃² + 5xₙ²)²."""
    m, last = len(x) - 4, x[-1]
    f, total = 0.0, 0.0
    r1 = r2 = r3 = 0.0  # the last three of the inner sums
    for i in range(m):
        r = x[i] ** 2 + 2 * x[i + 1] ** 2 + 3 * x[i + 2] ** 2 + 4 * x[i + 3] ** 2 + 5 * last**2
        f += (3 - 4 * x[i]) ** 2 + r**2
        g[i] += 8 * (4 * x[i] - 3) + 4 * x[i] * (r + 2 * r1 + 3 * r2 + 4 * r3)
        total += r
        r1, r2, r3 = r, r1, r2
    for i in range(m, m + 3):
        g[i] += 4 * x[i] * (2 * r1 + 3 * r2 + 4 * r3)
        r1, r2, r3 = 0.0, r1, r2
    g[-1] += 20 * last * total
    return f


def curly(x: Array, g: Array, c: Array) -> float:
    """Σ q⁴ − 20q² − q/10, where q is the sum of xᵢ and up to c₁ variables after it."""
    width, f = int(c[0]) + 1, 0.0
    for i in range(len(x)):
        band, slopes, q = x[i : i + width], g[i : i + width], 0.0
        for j in range(len(band)):
            q += band[j]
        f += q * (q * (q**2 - 20) - 0.1)
        for j in range(len(band)):
            slopes[j] += q * (4 * q**2 - 40) - 0.1
    return f


def dixmaan(x: Array, g: Array, c: Array) -> float:
    """1 + Σ αᵢxᵢ² + Σ βᵢxᵢ²(xᵢ₊₁ + xᵢ₊₁²)² + Σ γᵢxᵢ²xᵢ₊ₘ⁴ + Σ δᵢxᵢxᵢ₊₂ₘ, where n = 3m.

    c is α, β, γ and δ, with n numbers each.
    """
    n, m, f = len(x), len(x) // 3, 0.0
    for i in range(n):
        f += c[i] * x[i] ** 2
        g[i] += 2 * c[i] * x[i]
    w, b, gb = c[n:], x[1:], g[1:]
    for i in range(len(b)):
        slope = w[i] * x[i] * (b[i] + b[i] ** 2) ** 2
        f += x[i] * slope
        g[i] += 2 * slope
    for i in range(len(b)):
        gb[i] += 2 * w[i] * x[i] ** 2 * (b[i] + b[i] ** 2) * (1 + 2 * b[i])
    w, b, gb = c[2 * n :], x[m:], g[m:]
    for i in range(len(b)):
        slope = w[i] * x[i] * b[i] ** 4
        f += x[i] * slope
        g[i] += 2 * slope
    for i in range(len(b)):
        gb[i] += 4 * w[i] * x[i] ** 2 * b[i] ** 3
    w, b, gb = c[3 * n :], x[2 * m :], g[2 * m :]
    for i in range(len(b)):
        u, v = w[i] * b[i], w[i] * x[i]
        f += x[i] * u
        g[i] += u
        gb[i] += v
    return 1 + f


def edensch(x: Array, g: Array, c: Array) -> float:
    """16 + Σ (xᵢ − 2)⁴ + (xᵢ − 2)²xᵢ₊₁² + (xᵢ₊₁ + 1)²."""
    b, gb, f = x[1:], g[1:], 16.0
    for i in range(len(b)):
        d = x[i] - 2
        f += d**4 + (d * b[i]) ** 2 + (b[i] + 1) ** 2
        g[i] += 4 * d**3 + 2 * d * b[i] ** 2
    for i in range(len(b)):
        gb[i] += 2 * (x[i] - 2) ** 2 * b[i] + 2 * (b[i] + 1)
    return f


def engval1(x: Array, g: Array, c: Array) -> float:
    """Σ (xᵢ² + xᵢ₊₁²)² − 4xᵢ + 3."""
    b, gb, f = x[1:], g[1:], 0.0
    for i in range(len(b)):
        r = x[i] ** 2 + b[i] ** 2
        f += r**2 - 4 * x[i] + 3
        g[i] += 4 * (x[i] * r - 1)
    for i in range(len(b)):
        gb[i] += 4 * b[i] * (x[i] ** 2 + b[i] ** 2)
    return f


def nondquar(x: Array, g: Array, c: Array) -> float:
    """(x₁ − x₂)² + (xₙ₋₁ − xₙ)² + Σ (xᵢ + xᵢ₊₁ + xₙ)⁴, for i ≤ n − 2."""
    b, gb, last = x[1:-1], g[1:-1], x[-1]
    head, tail = x[0] - x[1], x[-2] - last
    f, total = head**2 + tail**2, 0.0
    for i in range(len(b)):
        r = x[i] + b[i] + last
        f += r**4
        g[i] += 4 * r**3
        total += r**3
    for i in range(len(b)):
        gb[i] += 4 * (x[i] + b[i] + last) ** 3
    g[0] += 2 * head
    g[1] -= 2 * head
    g[-2] += 2 * tail
    g[-1] += 4 * total - 2 * tail
    return f


def penalty1(x: Array, g: Array, c: Array) -> float:
    """Σ (xᵢ − 1)²/10⁵ + (xᵀx − 1/4)²."""
    f, r = 0.0, -0.25
    for i in range(len(x)):
        f += (x[i] - 1) ** 2
        r += x[i] ** 2
    for i in range(len(x)):
        g[i] += 2e-5 * (x[i] - 1) + 4 * r * x[i]
    return 1e-5 * f + r**2


def powellsg(x: Array, g: Array, c: Array) -> float:
    """Σ (p + 10q)² + 5(u − v)² + (q − 2u)⁴ + 10(p − v)⁴, over separate fours (p, q, u, v)."""
    f = 0.0
    for k in range(len(x) // 4):
        i = 4 * k
        p, q, u, v = x[i], x[i + 1], x[i + 2], x[i + 3]
        f += (p + 10 * q) ** 2 + 5 * (u - v) ** 2 + (q - 2 * u) ** 4 + 10 * (p - v) ** 4
        g[i] += 2 * (p + 10 * q) + 40 * (p - v) ** 3
        g[i + 1] += 20 * (p + 10 * q) + 4 * (q - 2 * u) ** 3
        g[i + 2] += 10 * (u - v) - 8 * (q - 2 * u) ** 3
        g[i + 3] -= 10 * (u - v) + 40 * (p - v) ** 3
    return f


def power(x: Array, g: Array, c: Array) -> float:
    """(Σ cᵢxᵢ²)²."""
    r = 0.0
    for i in range(len(x)):
        r += c[i] * x[i] ** 2
    for i in range(len(x)):
        g[i] += 4 * r * c[i] * x[i]
    return r**2


def qing(x: Array, g: Array, c: Array) -> float:
    """Σ (xᵢ² − cᵢ)²."""
    f = 0.0
    for i in range(len(x)):
        r = x[i] ** 2 - c[i]
        f += r**2
        g[i] += 4 * x[i] * r
    return f


def quartc(x: Array, g: Array, c: Array) -> float:
    """Σ (xᵢ − cᵢ)⁴."""
    f = 0.0
    for i in range(len(x)):
        r = x[i] - c[i]
        f += r**4
        g[i] += 4 * r**3
    return f


def sparsqur(x: Array, g: Array, c: Array) -> float:
    """Σ i(Σ xⱼ²/2)²/2, over six j for each i. c holds those indices."""
    f = 0.0
    for i in range(len(x)):
        r = 0.0
        for k in range(6 * i, 6 * i + 6):
            r += 0.5 * x[int(c[k])] ** 2
        f += 0.5 * (i + 1) * r**2
        for k in range(6 * i, 6 * i + 6):
            g[int(c[k])] += (i + 1) * r * x[int(c[k])]
    return f


def tquartic(x: Array, g: Array, c: Array) -> float:
    """(x₁ − 1)² + Σ (x₁² − xᵢ²)²."""
    b, gb, first = x[1:], g[1:], x[0]
    f, total = (first - 1) ** 2, 0.0
    for i in range(len(b)):
        r = first**2 - b[i] ** 2
        f += r**2
        gb[i] -= 4 * b[i] * r
        total += r
    g[0] += 2 * (first - 1) + 4 * first * total
    return f


def vardim(x: Array, g: Array, c: Array) -> float:
    """Σ (xᵢ − 1)² + r² + r⁴, where r = Σ cᵢ(xᵢ − 1)."""
    f, r = 0.0, 0.0
    for i in range(len(x)):
        f += (x[i] - 1) ** 2
        r += c[i] * (x[i] - 1)
    for i in range(len(x)):
        g[i] += 2 * (x[i] - 1) + (2 * r + 4 * r**3) * c[i]
    return f + r**2 + r**4
