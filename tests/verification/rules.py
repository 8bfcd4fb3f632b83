"""Direction rules as a researcher might write them: correct ones, and ones with a mistake."""

import numpy as np


class Conjugate:
    """p = −g + βp₋, with β a function of g, g₋, y = g − g₋, p₋, s = αp₋ and the step."""

    def __init__(self, beta):
        self.beta = beta

    def direction(self, seen):
        if seen.step == 0:
            return -seen.g
        g, b, p = seen.g, seen.g_previous, seen.p_previous
        return self.beta(g=g, b=b, y=g - b, p=p, s=seen.alpha_previous * p, k=seen.step) * p - g


def fletcher_reeves(g, b, **_):
    return g @ g / (b @ b)


def polak_ribiere(g, b, y, **_):
    return g @ y / (b @ b)


def hestenes_stiefel(g, y, p, **_):
    return g @ y / (p @ y)


def dai_yuan(g, y, p, **_):
    return g @ g / (p @ y)


class Broyden:
    """The inverse update of the Broyden family: φ = 1 is BFGS and φ = 0 is DFP."""

    def __init__(self, phi, skip_below=-np.inf, rescale=False):
        self.phi, self.skip_below, self.rescale = phi, skip_below, rescale

    def direction(self, seen):
        if seen.step == 0:
            self.M = np.eye(len(seen.g))
            return -seen.g
        s, y = seen.alpha_previous * seen.p_previous, seen.g - seen.g_previous
        if self.rescale and seen.step == 1:
            self.M *= s @ y / (y @ y)
        if s @ y > self.skip_below:
            My = self.M @ y
            v = s / (s @ y) - My / (y @ My)
            self.M += np.outer(s, s) / (s @ y) - np.outer(My, My) / (y @ My)
            self.M += self.phi * (y @ My) * np.outer(v, v)
        return -self.M @ seen.g


class TwoLoop:
    """L-BFGS from the identity."""

    def __init__(self):
        self.pairs = []

    def direction(self, seen):
        if seen.step:
            s, y = seen.alpha_previous * seen.p_previous, seen.g - seen.g_previous
            self.pairs = [*self.pairs, (s, y)][-10:] if s @ y > 0 else self.pairs
        d, shares = -seen.g, []
        for s, y in reversed(self.pairs):
            shares.append(s @ d / (s @ y))
            d = d - shares[-1] * y
        for s, y in self.pairs:
            d = d + (shares.pop() - y @ d / (s @ y)) * s
        return d


class ThreeTerm:
    """Zhang, Zhou and Li's form of Polak–Ribière, in which gᵀp = −gᵀg under any line search."""

    def direction(self, seen):
        if seen.step == 0:
            return -seen.g
        g, b, p = seen.g, seen.g_previous, seen.p_previous
        return -g + (g @ (g - b) * p - g @ p * (g - b)) / (b @ b)


class FullConjugation:
    """Gram–Schmidt against the last `memory` directions, or as many as leave room for one."""

    def __init__(self, memory):
        self.memory, self.pairs = memory, []

    def direction(self, seen):
        if seen.step:
            self.pairs.append((seen.p_previous, seen.g - seen.g_previous))
        d = -seen.g
        for p, y in self.pairs[-min(self.memory, len(d) - 1) :]:
            d = d - (d @ y) / (p @ y) * p
        return d


class MeanOfSamples:
    def direction(self, seen):
        g, b = seen.samples.mean(axis=0), seen.g_previous
        return -g if b is None else g @ g / (b @ b) * seen.p_previous - g


class Normalised:
    """Hestenes–Stiefel does not depend on the length of p, so it may return unit vectors."""

    def direction(self, seen):
        p = Conjugate(hestenes_stiefel).direction(seen)
        return p / np.linalg.norm(p)


class SinglePrecision:
    def direction(self, seen):
        return Conjugate(fletcher_reeves).direction(seen).astype(np.float32)


CORRECT = {
    "fletcher-reeves": Conjugate(fletcher_reeves),
    "polak-ribiere": Conjugate(polak_ribiere),
    "hestenes-stiefel": Conjugate(hestenes_stiefel),
    "dai-yuan": Conjugate(dai_yuan),
    "polak-ribiere-plus": Conjugate(lambda **v: max(polak_ribiere(**v), 0.0)),
    "conjugate-descent": Conjugate(lambda g, b, p, **_: -(g @ g) / (p @ b)),
    "liu-storey": Conjugate(lambda g, b, y, p, **_: -(g @ y) / (p @ b)),
    "hybrid": Conjugate(lambda **v: max(0.0, min(hestenes_stiefel(**v), dai_yuan(**v)))),
    "dai-liao": Conjugate(lambda g, y, p, s, **_: g @ (y - 0.1 * s) / (p @ y)),
    "hager-zhang": Conjugate(lambda g, y, p, **_: (y - 2 * p * (y @ y) / (p @ y)) @ g / (p @ y)),
    "powell-restart": Conjugate(
        lambda g, b, **_: 0.0 if abs(g @ b) >= 0.2 * (g @ g) else fletcher_reeves(g, b)
    ),
    "three-term": ThreeTerm(),
    "conjugation": FullConjugation(memory=5),
    "mean-of-samples": MeanOfSamples(),
    "normalised": Normalised(),
    "bfgs": Broyden(1.0),
    "dfp": Broyden(0.0),
    "two-loop": TwoLoop(),
    "rescaled": Broyden(1.0, rescale=True),
}

# Each with a property that must catch it.
MISTAKEN = {
    "beta-off": ("conjugacy", Conjugate(lambda **v: 1.001 * fletcher_reeves(**v))),
    "beta-off-by-1e-9": ("krylov", Conjugate(lambda **v: (1 + 1e-9) * polak_ribiere(**v))),
    "restart-at-3": ("termination", Conjugate(lambda k, **v: (k != 3) * fletcher_reeves(**v))),
    "restart-at-10": ("orthogonality", Conjugate(lambda k, **v: (k != 10) * polak_ribiere(**v))),
    "restart-every-50": (
        "convergence",
        Conjugate(lambda k, **v: (k % 50 > 0) * polak_ribiere(**v)),
    ),
    "constant": ("scale", Conjugate(lambda g, b, **_: g @ g / (b @ b + 1e-12))),
    "tiny-constant": ("scale", Conjugate(lambda g, y, p, **_: g @ y / (p @ y + 1e-30))),
    "beta-capped": ("conjugacy", Conjugate(lambda **v: min(fletcher_reeves(**v), 10.0))),
    "maximum-norm": ("rotation", Conjugate(lambda g, b, **_: (max(abs(g)) / max(abs(b))) ** 2)),
    "root-of-curvature": (
        "noise",
        Conjugate(lambda g, y, p, **_: g @ y / np.sqrt(p @ y) ** 2),
    ),
    "absolute-skip": ("scale", Broyden(1.0, skip_below=1e-10)),
    "single-precision": ("conjugacy", SinglePrecision()),
}
