"""hypothesis is optional, so it is imported where it is used."""

from typing import Any


def require_hypothesis() -> Any:
    try:
        import hypothesis
        import hypothesis.strategies
    except ImportError as error:
        raise ImportError(
            f"Drawing problems for verification needs hypothesis ({error}). Install it with "
            "`pip install hypothesis`; noisyqn's extra `verify` does the same."
        ) from error
    return hypothesis
