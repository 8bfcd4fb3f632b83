"""Each platform is asked only for releases that have wheels for it."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
MACHINES = {
    "Intel Mac": ("darwin", "x86_64"),
    "Apple silicon": ("darwin", "arm64"),
    "Linux": ("linux", "x86_64"),
    "Linux on ARM": ("linux", "aarch64"),
    "Windows": ("win32", "AMD64"),
}

pytestmark = [
    pytest.mark.parametrize("machine", MACHINES),
    pytest.mark.parametrize("python", ["3.11", "3.13", "3.14"]),
]


def required(lines, machine, python):
    system, processor = MACHINES[machine]
    environment = {"sys_platform": system, "platform_machine": processor, "python_version": python}
    return [r for r in map(Requirement, lines) if not r.marker or r.marker.evaluate(environment)]


def test_numba_is_held_back_only_where_that_gives_a_wheel(machine, python):
    rules = [r for r in required(PROJECT["dependencies"], machine, python) if r.name == "numba"]
    allowed = [v for v in ("0.62.1", "0.63.0") if all(v in rule.specifier for rule in rules)]
    held = machine == "Intel Mac" and python != "3.14"
    assert allowed == (["0.62.1"] if held else ["0.62.1", "0.63.0"])


def test_the_wheels_of_cyipopt_are_required_only_where_they_exist(machine, python):
    def providers(extra):
        return [r.name for r in required(EXTRAS[extra], machine, python) if "cyipopt" in r.name]

    exist = machine != "Intel Mac" and python != "3.14"
    assert providers("test") == (["cyipopt-wheels"] if exist else [])
    assert providers("ipopt-wheels") == (["cyipopt-wheels"] if exist else ["cyipopt"])
