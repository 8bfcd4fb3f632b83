"""The families made of sines, exponentials and roots."""

import math

from noisyqn._support._checks import Array


def cosine(x: Array, g: Array, c: Array) -> float:
    """Σ cos(xᵢ² − xᵢ₊₁/2)."""
    f = 0.0
    for i in range(len(x) - 1):
        angle = x[i] ** 2 - 0.5 * x[i + 1]
        cos, sin = math.cos(angle), math.sin(angle)
        f += cos
        g[i] -= 2 * x[i] * sin
        g[i + 1] += 0.5 * sin
    return f


def cragglvy(x: Array, g: Array, c: Array) -> float:
    """Σ (eᵖ − q)⁴ + 100(q − u)⁶ + (tan(u − v) + u − v)⁴ + p⁸ + (v − 1)², over overlapping fours."""
    f = 0.0
    for i in range(0, len(x) - 3, 2):
        p, q, u, v = x[i], x[i + 1], x[i + 2], x[i + 3]
        exp, tan = math.exp(p), math.tan(u - v)
        r, s, t = exp - q, q - u, tan + u - v
        f += r**4 + 100 * s**6 + t**4 + p**8 + (v - 1) ** 2
        g[i] += 4 * r**3 * exp + 8 * p**7
        g[i + 1] += 600 * s**5 - 4 * r**3
        g[i + 2] += 4 * t**3 * (2 + tan**2) - 600 * s**5
        g[i + 3] += 2 * (v - 1) - 4 * t**3 * (2 + tan**2)
    return f


def eg2(x: Array, g: Array, c: Array) -> float:
    """Σ sin(x₁ + xᵢ² − 1) + sin(xₙ²)/2, for i < n."""
    f, total = 0.5 * math.sin(x[-1] ** 2), 0.0
    for i in range(len(x) - 1):
        angle = x[0] + x[i] ** 2 - 1
        cos, sin = math.cos(angle), math.sin(angle)
        f += sin
        g[i] += 2 * x[i] * cos
        total += cos
    g[0] += total
    g[-1] += x[-1] * math.cos(x[-1] ** 2)
    return f


def fletcbv2(x: Array, g: Array, c: Array) -> float:
    """½Σ (xᵢ − xᵢ₋₁)² − h²Σ (2xᵢ + cos xᵢ) − xₙ, with h = 1/(n + 1) and 0 beyond the ends."""
    n, h = len(x), 1 / (len(x) + 1)
    f = 0.5 * x[-1] ** 2 - x[-1]
    for i in range(n):
        left, right = x[i - 1] if i > 0 else 0.0, x[i + 1] if i < n - 1 else 0.0
        f += 0.5 * (x[i] - left) ** 2 - h**2 * (2 * x[i] + math.cos(x[i]))
        g[i] += 2 * x[i] - left - right - h**2 * (2 - math.sin(x[i]))
    g[-1] -= 1
    return f


def fminsurf(x: Array, g: Array, c: Array) -> float:
    """The area of a surface with heights x on a square grid, plus (cᵀx)² to fix its level."""
    side = int(math.sqrt(len(x)) + 0.5)
    cells, area, level = (side - 1) ** 2, 0.0, 0.0
    for row in range(side - 1):
        for i in range(row * side, (row + 1) * side - 1):
            a, b = x[i] - x[i + side + 1], x[i + 1] - x[i + side]
            root = math.sqrt(1 + 0.5 * cells * (a**2 + b**2))
            area += root
            weight = 0.5 / root
            g[i] += weight * a
            g[i + 1] += weight * b
            g[i + side] -= weight * b
            g[i + side + 1] -= weight * a
    for i in range(len(x)):
        level += c[i] * x[i]
    for i in range(len(x)):
        g[i] += 2 * level * c[i]
    return area / cells + level**2


def genhumps(x: Array, g: Array, c: Array) -> float:
    """Σ sin²(20xᵢ)sin²(20xᵢ₊₁) + (xᵢ² + xᵢ₊₁²)/20."""
    f, sin, cos = 0.0, math.sin(20 * x[0]), math.cos(20 * x[0])
    for i in range(len(x) - 1):
        a, b = x[i], x[i + 1]
        next_sin, next_cos = math.sin(20 * b), math.cos(20 * b)
        f += (sin * next_sin) ** 2 + 0.05 * (a**2 + b**2)
        g[i] += 40 * sin * cos * next_sin**2 + 0.1 * a
        g[i + 1] += 40 * next_sin * next_cos * sin**2 + 0.1 * b
        sin, cos = next_sin, next_cos
    return f


def noncvx(x: Array, g: Array, c: Array) -> float:
    """Σ s² + 4 cos s, where s = xᵢ + xⱼ + xₖ. c holds j and k for each i."""
    f = 0.0
    for i in range(len(x)):
        j, k = int(c[2 * i]), int(c[2 * i + 1])
        s = x[i] + x[j] + x[k]
        f += s**2 + 4 * math.cos(s)
        slope = 2 * s - 4 * math.sin(s)
        g[i] += slope
        g[j] += slope
        g[k] += slope
    return f


def penalty2(x: Array, g: Array, c: Array) -> float:
    """(x₁ − 0.2)² + (Σ (n − i + 1)xᵢ² − 1)² + Σ ((eᵢ + eᵢ₊₁ − cᵢ)² + (eᵢ₊₁ − e^−0.1)²)/10⁵.

    Here eᵢ = exp(xᵢ/10).
    """
    n, f, t, exp = len(x), 0.0, -1.0, math.exp(0.1 * x[0])
    for i in range(n - 1):
        next_exp = math.exp(0.1 * x[i + 1])
        r, s = exp + next_exp - c[i], next_exp - math.exp(-0.1)
        f += r**2 + s**2
        g[i] += 2e-6 * r * exp
        g[i + 1] += 2e-6 * (r + s) * next_exp
        exp = next_exp
    for i in range(n):
        t += (n - i) * x[i] ** 2
    for i in range(n):
        g[i] += 4 * t * (n - i) * x[i]
    g[0] += 2 * (x[0] - 0.2)
    return (x[0] - 0.2) ** 2 + t**2 + 1e-5 * f


def schmvett(x: Array, g: Array, c: Array) -> float:
    """−Σ 1/(1 + (p − q)²) + sin((πq + u)/2) + exp(−((p + u)/q − 2)²), over neighbours (p, q, u)."""
    f, pi = 0.0, 3.141593  # as S2MPJ rounds it
    for i in range(len(x) - 2):
        p, q, u = x[i], x[i + 1], x[i + 2]
        peak, angle, ratio = 1 / (1 + (p - q) ** 2), 0.5 * (pi * q + u), (p + u) / q
        bell = math.exp(-((ratio - 2) ** 2))
        f -= peak + math.sin(angle) + bell
        r, s, t = 2 * (p - q) * peak**2, 0.5 * math.cos(angle), 2 * (ratio - 2) * bell / q
        g[i] += r + t
        g[i + 1] -= r + pi * s + ratio * t
        g[i + 2] += t - s
    return f


def sinquad2(x: Array, g: Array, c: Array) -> float:
    """(x₁ − 1)⁴ + Σ (sin(xᵢ − xₙ) + xᵢ² − x₁²)², from i = 2."""
    b, gb, first, last = x[1:], g[1:], x[0], x[-1]
    f, total, turned = (first - 1) ** 4, 0.0, 0.0
    for i in range(len(b)):
        cos, sin = math.cos(b[i] - last), math.sin(b[i] - last)
        r = sin + b[i] ** 2 - first**2
        f += r**2
        gb[i] += 2 * r * (cos + 2 * b[i])
        total += r
        turned += r * cos
    g[0] += 4 * (first - 1) ** 3 - 4 * first * total
    g[-1] -= 2 * turned
    return f


def sparsine(x: Array, g: Array, c: Array) -> float:
    """Σ i(Σ sin xⱼ)²/2, over six j for each i. c holds those indices."""
    f = 0.0
    for i in range(len(x)):
        j = c[6 * i : 6 * i + 6]
        # Written out, so that the compiler finds each sine and its cosine in one call.
        p, q, s = x[int(j[0])], x[int(j[1])], x[int(j[2])]
        t, u, v = x[int(j[3])], x[int(j[4])], x[int(j[5])]
        r = math.sin(p) + math.sin(q) + math.sin(s) + math.sin(t) + math.sin(u) + math.sin(v)
        cosines = math.cos(p), math.cos(q), math.cos(s), math.cos(t), math.cos(u), math.cos(v)
        f += 0.5 * (i + 1) * r**2
        for k in range(6):
            g[int(j[k])] += (i + 1) * r * cosines[k]
    return f


def tointgss(x: Array, g: Array, c: Array) -> float:
    """Σ (10/(n − 2) + xᵢ₊₂²)(2 − exp(−(xᵢ − xᵢ₊₁)²/(0.1 + xᵢ₊₂²)))."""
    f = 0.0
    for i in range(len(x) - 2):
        d, u = x[i] - x[i + 1], x[i + 2]
        height, ratio = 10 / (len(x) - 2) + u**2, d / (0.1 + u**2)
        bell = math.exp(-d * ratio)
        f += height * (2 - bell)
        slope = 2 * height * bell * ratio
        g[i] += slope
        g[i + 1] -= slope
        g[i + 2] += u * (2 * (2 - bell) - slope * ratio)
    return f
