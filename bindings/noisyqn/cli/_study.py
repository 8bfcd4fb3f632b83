"""noisyqn study, paper and report. Their libraries are imported only when one of them runs."""

import contextlib
import dataclasses
import logging
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from noisyqn.cli import _output

Out = Annotated[
    Path, Option(help="The folder for the results. A study found there is resumed or grown.")
]
Workers = Annotated[int | None, Option(help="How many run at once.", show_default="all cores")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]

_MOST_ROWS = 50
_LINE = 80  # characters


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ImportError("--scheduler needs the extra `dask`: pip install distributed.") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it would repeat our errors
    try:
        client = Client(address, set_as_default=False)
    except OSError:
        raise OSError(
            f"No Dask scheduler answers at {address}; check the address that it printed."
        ) from None
    with client:
        try:
            yield client
        except (KilledWorker, ConnectionError) as error:
            resume = " Finished runs are safe; run the command again to resume."
            _output.note(f"error: {error}{resume if isinstance(error, KilledWorker) else ''}")
            raise Exit(_output.FAILED_RUN) from None


def study(
    file: Annotated[Path, Argument(help="A TOML file with problems, methods, noises and seeds.")],
    out: Out = Path("results"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    reduced: Annotated[
        bool, Option("--reduced", help="Results of the same distribution, from cheaper draws.")
    ] = False,
    report: Annotated[bool, Option("--report", help="Write the report at the end.")] = False,
) -> None:
    """Run, resume or grow every combination in a study file."""
    from noisyqn.study import _file, _presentation, _runner

    with _file.opened(file) as spec, _client(scheduler) as client:
        spec = dataclasses.replace(spec, reduced=reduced or spec.reduced)
        settings = _file.presentation(file, spec)
        data = _runner.run_spec(spec, out, workers, client, progress=True, may_spawn=True)
    _presentation.save(out, settings)
    failed = _summarise(data)
    if report:
        _report(out, workers)
    else:
        _say(f"For the plots and all the figures: noisyqn report {out}")
        _say_if_any(failed)


def _summarise(data: Any) -> int:
    """Print the main columns of the summary, and return the number of failed runs."""
    from noisyqn.study import _marks, summary

    table = summary(data)
    models, signs = data.attrs.get("quadratic_models", ()), _marks.signs(data)
    table["problem"] = [name + " (quadratic model)" * (name in models) for name in table.problem]
    table["method"] = [name + signs[name] for name in table.method]
    names = {"mean_log10_final": "mean log10 |g|", "median_gap": "f - f*", "median_score": "score"}
    columns = ["problem", "noise", "method", "runs", "failed", *(n for n in names if n in table)]
    _output.table([names.get(name, name) for name in columns], table[columns].values[:_MOST_ROWS])
    if len(table) > _MOST_ROWS:
        print(f"and {len(table) - _MOST_ROWS} more rows")
    if "median_score" in table:
        print("f - f* is a median, and the score is its ratio to the statistical limit.")
    for note in _marks.notes(data):
        print(note)
    return int(table.failed.sum())


def paper(
    out: Out = Path("results"),
    quick: Annotated[
        bool, Option("--quick", help="Only check the install and show the methods; no verdicts.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the paper's study, draw its figures and test its claims."""
    from noisyqn.paper import _paper

    with _client(scheduler) as client:
        _paper.run(out, quick, workers, client)
    _report(out, workers)


def report(folder: Annotated[Path, Argument(help="The folder of a study.")]) -> None:
    """Write a stored study's HTML report, figures, LaTeX tables and CSV summary."""
    _report(folder, None)


def _report(folder: Path, workers: int | None) -> None:
    from noisyqn.paper._report import write
    from noisyqn.study._workers import cores

    written = write(folder, min(workers or cores(), cores()))
    if written.rows:
        _output.table(written.header, written.rows)
        print()
    for sentence in written.sentences:
        print(textwrap.fill(sentence, _LINE, break_on_hyphens=False), end="\n\n")
    _say(f"Report: {written.path}")
    _say_if_any(written.failed)


def _say(text: str) -> None:
    from noisyqn._support._names import printable

    print(printable(text))


def _say_if_any(failed: int) -> None:
    if failed:
        from noisyqn.report._report import counted

        _output.note(f"{counted(failed)} failed; the report gives the reasons.")
