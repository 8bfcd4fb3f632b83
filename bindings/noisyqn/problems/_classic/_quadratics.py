"""The families whose f is quadratic."""

from noisyqn._support._checks import Array


def arglina(x: Array, g: Array, c: Array) -> float:
    """m − n + Σ (xᵢ + 1)², which is the sum of the squares of m = c₁ linear residuals."""
    f = 0.0
    for i in range(len(x)):
        f += (x[i] + 1) ** 2
        g[i] += 2 * (x[i] + 1)
    return f + (c[0] - len(x))


def diagonal(x: Array, g: Array, c: Array) -> float:
    """Σ cᵢxᵢ²."""
    f = 0.0
    for i in range(len(x)):
        f += c[i] * x[i] ** 2
        g[i] += 2 * c[i] * x[i]
    return f


def dixon3dq(x: Array, g: Array, c: Array) -> float:
    """(x₁ − 1)² + Σ (xᵢ − xᵢ₊₁)² + (xₙ − 1)², from i = 2."""
    a, b, ga, gb = x[1:-1], x[2:], g[1:-1], g[2:]
    f = (x[0] - 1) ** 2 + (x[-1] - 1) ** 2
    for i in range(len(a)):
        f += (a[i] - b[i]) ** 2
        ga[i] += 2 * (a[i] - b[i])
    for i in range(len(a)):
        gb[i] -= 2 * (a[i] - b[i])
    g[0] += 2 * (x[0] - 1)
    g[-1] += 2 * (x[-1] - 1)
    return f


def hilbert(x: Array, g: Array, c: Array) -> float:
    """½xᵀHx + c₁xᵀx, where H is Hilbert's matrix. The rest of c is 1, 1/2, …, 1/(2n − 1)."""
    f = 0.0
    for i in range(len(x)):
        row, slope = c[i + 1 :], 2 * c[0] * x[i]
        for j in range(len(x)):
            slope += row[j] * x[j]
        f += 0.5 * x[i] * slope
        g[i] += slope
    return f


def tointqor(x: Array, g: Array, c: Array) -> float:
    """Σ αᵢxᵢ² + Σ βₖ(dₖ + flow out of node k − flow into it)², for flows x on a network.

    c is α, and then seven numbers for each node: β, d and five arcs. Arcs count from 1, are
    negative if they enter the node, and are padded with 0.
    """
    f = 0.0
    for i in range(len(x)):
        f += c[i] * x[i] ** 2
        g[i] += 2 * c[i] * x[i]
    for k in range(len(x), len(c), 7):
        r, arcs = c[k + 1], c[k + 2 : k + 7]
        for arc in arcs:
            if arc != 0:
                r += arc / abs(arc) * x[int(abs(arc)) - 1]
        f += c[k] * r**2
        for arc in arcs:
            if arc != 0:
                g[int(abs(arc)) - 1] += arc / abs(arc) * 2 * c[k] * r
    return f


def tridia(x: Array, g: Array, c: Array) -> float:
    """(x₁ − 1)² + Σ cᵢ(2xᵢ₊₁ − xᵢ)²."""
    b, gb = x[1:], g[1:]
    f = (x[0] - 1) ** 2
    for i in range(len(b)):
        r = 2 * b[i] - x[i]
        f += c[i] * r**2
        g[i] -= 2 * c[i] * r
    for i in range(len(b)):
        gb[i] += 4 * c[i] * (2 * b[i] - x[i])
    g[0] += 2 * (x[0] - 1)
    return f
