"""The stochastic baselines and SP-BFGS, one program each, from their formulas in dense NumPy."""

import itertools

import numpy as np


def bfgs(H, s, y):
    V = np.eye(len(s)) - np.outer(y, s) / (s @ y)
    return V.T @ H @ V + np.outer(s, s) / (s @ y)


def limited(pairs, memory, n, scale):
    if not pairs:
        return scale * np.eye(n)
    s, y = pairs[-1]
    H = s @ y / (y @ y) * np.eye(n)
    for s, y in pairs[-memory:]:
        H = bfgs(H, s, y)
    return H


def mean(oracle, x, draws):
    return np.mean([oracle.gradient(x, draw) for draw in draws], axis=0)


def draws(oracle, count):
    return [oracle.draw() for _ in range(count)]


def harmonic(rate):
    return (rate * 100 / (100 + k) for k in itertools.count())


def sp_bfgs(oracle, penalty=2.0, eps_f=1e-3, eps_g=0.1):
    x, eye = oracle.x0, np.eye(len(oracle.x0))
    H, f, g = eye, oracle.value(x), oracle.gradient(x)
    while True:
        s = -H @ g
        while (value := oracle.value(x + s)) > f + 1e-4 * g @ s + 2 * eps_f:
            s = s / 2
        x, f, before, g = x + s, value, g, oracle.gradient(x + s)
        y, beta = g - before, penalty * np.linalg.norm(s) / eps_g + 1e-10
        if s @ y > -1 / beta:
            gamma, omega = 1 / (s @ y + 1 / beta), 1 / (s @ y + 2 / beta)
            V = eye - omega * np.outer(y, s)
            H = V.T @ H @ V + (gamma + omega * (gamma - omega) * (y @ H @ y)) * np.outer(s, s)
        oracle.report(x)


def soft_qn(oracle, rate=0.1, alpha=3.0, scale=0.5):
    x, H, g = oracle.x0, scale * np.eye(len(oracle.x0)), oracle.gradient(oracle.x0)
    for length in harmonic(rate):
        oracle.report(x := x + (s := -length * H @ g))
        y = -g + (g := oracle.gradient(x))
        u = H @ y + alpha * (s @ y) * s
        gamma = 0.5 + np.sqrt(0.25 + alpha * y @ H @ y + alpha**2 * (s @ y) ** 2)
        H = H + alpha * np.outer(s, s) - alpha / gamma**2 * np.outer(u, u)


def res(oracle, rate=0.1, batch=2, delta=0.05, gamma=0.01, scale=0.5):
    x, eye = oracle.x0, np.eye(len(oracle.x0))
    B = eye / scale
    for length in harmonic(rate):
        g = mean(oracle, x, batch_draws := draws(oracle, batch))
        oracle.report(x := x + (s := -length * (np.linalg.inv(B) + gamma * eye) @ g))
        r = mean(oracle, x, batch_draws) - g - delta * s
        B = B + np.outer(r, r) / (s @ r) - np.outer(B @ s, B @ s) / (s @ B @ s) + delta * eye


def olbfgs(oracle, rate=0.1, batch=2, memory=3, scale=0.5):
    x, pairs = oracle.x0, []
    for length in harmonic(rate):
        g = mean(oracle, x, batch_draws := draws(oracle, batch))
        oracle.report(x := x + (s := -length * limited(pairs, memory, len(x), scale) @ g))
        pairs.append((s, mean(oracle, x, batch_draws) - g))


def _pair_of_means(oracle, path, period, pair_batch):
    """Between the last two stretches, if one has just ended."""
    if len(path) % period or len(path) < 2 * period:
        return []
    new, old = np.mean(path[-period:], axis=0), np.mean(path[-2 * period : -period], axis=0)
    fresh = draws(oracle, pair_batch)
    return [(new - old, mean(oracle, new, fresh) - mean(oracle, old, fresh))]


def sqn(oracle, rate=0.1, batch=2, memory=3, period=3, pair_batch=2, scale=0.5):
    x, pairs, path = oracle.x0, [], []
    for length in harmonic(rate):
        path.append(x)
        g = mean(oracle, x, [None] * batch)
        oracle.report(x := x - length * limited(pairs, memory, len(x), scale) @ g)
        pairs += _pair_of_means(oracle, path, period, pair_batch)


def multi_batch(oracle, rate=0.1, batch=5, overlap=2, memory=3, scale=0.5):
    x, pairs, shared, s, before = oracle.x0, [], [], None, None
    while True:
        ours = shared + draws(oracle, batch - len(shared))
        each = np.array([oracle.gradient(x, draw) for draw in ours])
        if shared:
            pairs.append((s, each[:overlap].mean(axis=0) - before))
        s = -rate * limited(pairs, memory, len(x), scale) @ each.mean(axis=0)
        oracle.report(x := x + s)
        shared, before = ours[-overlap:], each[-overlap:].mean(axis=0)


def _svrg(oracle, epoch):
    """Send it each point, and it yields the gradient there."""
    x = yield
    while True:
        anchor, full = x, oracle.full_gradient(x)
        for _ in range(epoch):
            draw = oracle.draw()
            x = yield oracle.gradient(x, draw) - oracle.gradient(anchor, draw) + full


def vite(oracle, rate=0.1, epoch=4, pair_batch=2, scale=0.5):
    x, H, gradient = oracle.x0, None, _svrg(oracle, epoch)
    next(gradient)
    while True:
        v, old = gradient.send(x), x
        oracle.report(x := x - rate * (scale * v if H is None else H @ v))
        fresh = draws(oracle, pair_batch)
        pair = x - old, mean(oracle, x, fresh) - mean(oracle, old, fresh)
        H = limited([pair], 1, len(x), scale) if H is None else bfgs(H, *pair)


def slbfgs(oracle, rate=0.1, epoch=4, memory=3, period=3, pair_batch=2, scale=0.5):
    x, pairs, path, gradient = oracle.x0, [], [], _svrg(oracle, epoch)
    next(gradient)
    while True:
        path.append(x)
        oracle.report(x := x - rate * limited(pairs, memory, len(x), scale) @ gradient.send(x))
        pairs += _pair_of_means(oracle, path, period, pair_batch)


def bfgs_e(oracle, eps_f=1e-3, eps_g=0.05, c3=0.5, memory=None):
    """Algorithms 4.1 and 4.2 of Shi et al., for a problem on which no search runs out of trials."""
    x, pairs, curvatures = oracle.x0, [], [np.inf]
    f, g = oracle.value(x), oracle.gradient(x)
    while True:
        H = limited(pairs if memory else pairs[:1], memory or 1, len(x), 1.0)
        for pair in [] if memory else pairs[1:]:
            H = bfgs(H, *pair)
        p = -H @ g
        slope, size = g @ p, np.linalg.norm(p)
        noise, (low, high), length, passed = 2 * (1 + c3) * eps_g * size, (0, np.inf), 1.0, {}
        for trial in itertools.count():
            value, decrease = oracle.value(x + length * p), slope * (slope < -eps_g * size)
            if value > f + 1e-4 * length * decrease + 2 * eps_f * (trial > 0):
                high = length
            else:
                passed[length], there = value, oracle.gradient(x + length * p)
                if (split := abs((there - g) @ p) < noise) or there @ p >= 0.9 * slope:
                    break
                low = length
            length = min((low + high) / 2, 2 * length)
        alpha, beta, far = length, length, there
        if split:
            alpha, beta = (
                min(passed, key=passed.get),
                max(2 * beta, noise / min(curvatures) / size**2),
            )
            while ((far := oracle.gradient(x + beta * p)) - g) @ p < noise:
                beta *= 2
            there = oracle.gradient(x + alpha * p)
        pairs.append((beta * p, far - g))
        curvatures = [*curvatures, (far - g) @ p / (beta * size**2)][-10:]
        oracle.report(x := x + alpha * p)
        f, g = passed[alpha], there
