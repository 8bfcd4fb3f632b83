"""Plot styles, plots and the HTML page. The public names are in `noisyqn.study`."""

__all__: list[str] = []
