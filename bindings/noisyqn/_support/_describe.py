"""How a result prints."""

import numpy as np


def describe(headline: str, **fields: object) -> str:
    """A sentence, then one aligned line a field."""
    with np.printoptions(precision=5, threshold=6, linewidth=200):
        return "\n".join([headline, *(f"{key:>12}: {value}" for key, value in fields.items())])
