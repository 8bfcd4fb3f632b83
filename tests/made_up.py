"""Results with known answers, for the tests of analysis, reports and claims."""

import numpy as np
import xarray as xr

DIMS = ("problem", "method", "noise", "seed")


def dataset(norms, methods=("A", "B", "C")):
    """From norms[problem][method][seed][step]."""
    norms = np.array(norms, float)[:, :, None]
    status = np.where(np.isnan(norms[..., 0]), -1, 1)
    data = xr.Dataset(
        {
            "grad_norm": ((*DIMS, "step"), norms),
            "status": (DIMS, status),
            "samples": ("noise", [4]),
        },
        {"method": list(methods), "step": np.arange(norms.shape[-1])},
    )
    data["noise_norm"] = ("problem", "noise"), np.full((len(norms), 1), 0.2)
    return data.assign_coords({d: np.arange(data.sizes[d]) for d in ("problem", "noise", "seed")})


def with_gaps(gaps, methods=("A", "B")):
    """From gaps[problem][method][seed][step]. A step has 4 evaluations."""
    data = dataset(np.ones(np.shape(gaps)), methods)
    data["gap"] = dataset(gaps, methods).grad_norm
    return data.assign(minimum=0.0 * data.status, limit=2.0 * data.status)


def whole_study(gaps, methods=("A", "B")):
    """`with_gaps`, and all else that a summary or a report reads."""
    data = with_gaps(gaps, methods)
    steps, problems = data.sizes["step"] - 1, [f"P{i}" for i in range(data.sizes["problem"])]
    data = data.assign_coords(problem=problems, noise=["gaussian:std=0.1"])
    zero = 0 * data.status
    data = data.assign(nit=zero + steps, restarts=zero, unproven=zero, message=zero.astype(str))
    data["n"] = "problem", np.full(len(problems), 3)
    specification = {"maxiter": steps, "samples": 4, "skipped": []}
    return data.assign_attrs(specification=specification, versions={})
