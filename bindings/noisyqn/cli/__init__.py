"""The command line: arguments in, tables out."""

from typing import Annotated

import typer

from noisyqn._version import __version__
from noisyqn.cli import _output, _simulate, _study, _verify

__all__ = ["main"]

_app = typer.Typer(
    help="Quasi-Newton methods for minimising when gradients are noisy.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (_simulate.simulate, _verify.verify, _study.study, _study.paper, _study.report):
    _app.command()(_output.guarded(_command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"noisyqn {__version__}")
        raise typer.Exit


@_app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    _app(arguments, prog_name="noisyqn")
