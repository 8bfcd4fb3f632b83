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
