"""The report of `noisyqn paper --quick`: the install works, and this is what the methods do."""

from pathlib import Path

import xarray as xr

from noisyqn.paper import _claims, _figures, _paper
from noisyqn.report import _ratios, _report
from noisyqn.report._page import Page
from noisyqn.study import _analysis
from noisyqn.study._layout import NOT_RUN

_NO_FINDINGS = (
    "So few runs cannot rank methods that end close together. For the full study and its "
    "verdicts on the paper's claims, run “noisyqn paper” without --quick, into another folder."
)


def write(folder: Path, data: xr.Dataset) -> _report.Report:
    page, parts = Page(folder, "A quick run of noisyqn"), _claims.groups(data)
    failed, runs = _report.failures(page, [data]), int((data.status != NOT_RUN).sum())
    outcome = (
        f"{failed} of {runs} runs failed, which none should."
        if failed
        else f"The install works: all {runs} runs finished."
    )
    ran = (
        f"Each method minimised {data.sizes['problem']} quadratics from noisy gradients, with "
        f"{data.sizes['seed']} seeds and {data.sizes['step'] - 1} steps."
    )
    page.paragraph(f"{outcome} {ran}")
    page.paragraph(_NO_FINDINGS)

    page.heading("What the methods do")
    random = parts["low"], parts["high"]
    page.figure("1-random-convergence", _figures.CONVERGENCE, list(map(_figures.curves, random)))
    header = ("method", "what it is", *(f"‖g‖, noise {_ratios.plain(s)}" for s in _paper.LEVELS))
    rows = tuple(
        (name, what, *(_rough(group.logs("final").sel({"method": name})) for group in random))
        for name, what in _paper.DESCRIPTIONS.items()
    )
    start = _rough(_analysis.log10(parts["low"].data.grad_norm.isel(step=0)))
    table = f"The table has the last gradient norm on the random problems, which start at {start}."
    page.paragraph(f"{table} The curves of the last five methods nearly coincide.")
    page.table(header, rows)

    page.heading("On quadratic models of CUTEst problems")
    caption = f"The same for quadratic models of single CUTEst problems, at noise {_claims.HIGH:g}."
    page.figure("appendix-1", caption, _figures.each_problem(parts["cutest"].data))
    _report.summary(page, folder, data)
    sentences = f"{outcome} {ran} {table}", _NO_FINDINGS
    return _report.Report(page.write(), failed, header, rows, sentences)


def _rough(logs: xr.DataArray) -> str:
    """A geometric mean to one digit, which is all that so few runs give."""
    return _ratios.plain(float(f"{10 ** float(logs.mean()):.0e}"))
