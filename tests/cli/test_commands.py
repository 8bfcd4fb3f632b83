import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import noisyqn as nq
import qncore
from noisyqn.cli import main
from noisyqn.methods._methods import METHODS

STUDY = """# Größen für März
problems = ["random:n=6", "data/H.csv", { H = "data/H.csv", c = "data/c.csv", name = "loaded" }]
methods = ["ml-bfgs", "lm-ccqn:beta=0.05"]
noises = ["gaussian:std=1e-2"]
seeds = 3
maxiter = 7
"""


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in" / "data").mkdir(parents=True)
    for name, text in {"H.csv": "2,1\n1,3\n", "c.csv": "-4\n-7\n"}.items():
        (tmp_path / "in" / "data" / name).write_text(text)
    (tmp_path / "in" / "study.toml").write_text(STUDY)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run


def test_simulate_prints_json_with_the_answer(cli):
    code, out, _ = cli("simulate in/data/H.csv --c in/data/c.csv -m cg --method bfgs --json")
    results = json.loads(out)["results"]
    assert (code, [r["method"] for r in results]) == (0, ["cg", "bfgs"])
    np.testing.assert_allclose([r["x"] for r in results], [[1, 2], [1, 2]])


def test_simulate_takes_b_and_says_what_it_read(cli):
    Path("b.csv").write_text("Loads\nnode;b\n10;4,0\n20;7,0\n")
    code, out, err = cli("simulate in/data/H.csv --b b.csv -m cg --json")
    assert code == 0
    np.testing.assert_allclose(json.loads(out)["results"][0]["x"], [1, 2])
    assert "(2 x 2): text with commas and a decimal point." in err
    assert "semicolons and a decimal comma; skipped line 1, 'Loads'; skipped line 2" in err
    assert "took the first column as an index" in err


def test_simulate_prints_a_table_and_plots(cli):
    code, out, _ = cli("simulate random:n=9 --noise gaussian:std=0.1 --seed 3 --plot plot.png")
    expected = nq.simulate("random:n=9", noise="gaussian:std=0.1", seed=3).grad_norms[-1]
    assert code == 0
    assert out.splitlines()[-1].split()[:4] == ["ml-bfgs", "maxiter", "500", f"{expected:.4g}"]
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_help_names_every_method(cli):
    text = "".join(cli("simulate --help")[1].split())
    assert ",".join(METHODS) + ";" in text


def test_a_failed_run_exits_non_zero(cli):
    Path("saddle.csv").write_text("2,0\n0,-1\n")
    code, _, err = cli("simulate saddle.csv")
    assert code == 1
    assert "not positive definite" in err


def test_a_name_stays_text_in_the_terminal_and_the_plot(cli):
    shutil.copy("in/data/H.csv", "[bold]$x_$\x1b[31m.csv")
    code, out, _ = cli("simulate [bold]$x_$\x1b[31m.csv --plot plot.svg")
    assert code == 0
    assert out.startswith(r"[bold]$x_$\x1b[31m: n = 2")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate in/data/h.cvs", "Did you mean 'H.csv'"),
        ("simulate in", "is a folder"),
        ("simulate random -m lm-cqn", "Did you mean 'lm-ccqn'"),
        ("simulate random:m=3", "Unknown random option 'm'"),
        ("simulate random:n=1000000", "needs 40 TB"),
        ("simulate random --c in/data/c.csv", "takes no c"),
        ("simulate random --noise gaussian:std=-1", "std must"),
        ("simulate random --samples 0", "samples must"),
        ("simulate random --maxiter many", "Invalid value"),
        ("simulate random --plot plot.docx", "plot format"),
        ("simulate random --plot nowhere/plot.png", "no folder"),
        ("study missing.toml", "no file"),
        ("study in/study.toml --out in", "not a study"),
        ("study in/study.toml --workers 0", "workers must"),
        ("report in", "holds no study"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(cli, line, message):
    code, _, err = cli(line)
    assert code == 2
    assert message in err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_as_people_save_it(cli, encoding):
    text = (
        STUDY.replace("\n", "\r\n\r\n").replace("methods", "Methods").replace("ml-bfgs", "ML-BFGS")
    )
    Path("in/study.toml").write_bytes(text.encode(encoding))
    assert cli("study in/study.toml --out out")[0] == 0
    data = nq.study.load("out")
    assert list(data.problem.values) == ["random:n=6,seed=0", "H", "loaded"]
    problem = nq.Quadratic([[2, 1], [1, 3]], [-4, -7])
    alone = nq.simulate(problem, noise="gaussian:std=1e-2", seed=2, maxiter=7)
    np.testing.assert_array_equal(data.grad_norm[2, 0, 0, 2], alone.grad_norms)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "seed", "Did you mean 'seeds'"),
        ("ml-bfgs", "ml-bgfs", "Did you mean 'ml-bfgs'"),
        ("name =", "nmae =", "Did you mean 'name'"),
        ('"ml-bfgs"', "“ml-bfgs”", "line 3, column 12); use straight quotes"),
        ("data/c.csv", r"data\c.csv", "write paths with /"),
        ("maxiter = 7", "tol = 0,1", "write decimals with a point"),
        ("methods =", "# methods =", "methods is missing"),
        ("seeds = 3", "reduced = True", "true and false in lower case"),
        ("seeds = 3", 'reduced = "yes"', "reduced must be true or false"),
        ("seeds = 3", 'seeds = "three"', "seeds must be a whole number"),
    ],
)
def test_a_slip_in_a_study_file(cli, old, new, message):
    Path("in/study.toml").write_text(STUDY.replace(old, new))
    code, _, err = cli("study in/study.toml")
    assert code == 2
    assert message in err


def test_keys_below_a_problem_are_explained(cli):
    settings, problem = 'methods = ["cg"]\nseeds = 2\n', '[[problems]]\nH = "data/H.csv"\n'
    Path("in/study.toml").write_text(problem + settings)
    code, _, err = cli("study in/study.toml")
    assert code == 2
    assert "methods, seeds must be set for the whole study" in err
    Path("in/study.toml").write_text(settings + problem)
    assert cli("study in/study.toml")[0] == 0


def test_a_study_file_takes_b_and_reduced(cli):
    Path("in/study.toml").write_text(STUDY.replace(" c = ", " b = ") + "reduced = true\n")
    assert cli("study in/study.toml")[0] == 0
    problem = nq.Quadratic([[2, 1], [1, 3]], [4, 7], name="loaded")
    alone = nq.study.run(problem, "ml-bfgs", "gaussian:std=1e-2", 3, maxiter=7, reduced=True)
    np.testing.assert_array_equal(nq.study.load("results").grad_norm[2, 0], alone.grad_norm[0, 0])


@pytest.mark.slow
def test_a_study_with_ipopt_runs_in_processes(cli):
    pytest.importorskip("cyipopt")
    Path("in/study.toml").write_text(STUDY.replace("beta=0.05", "solver=ipopt"))
    assert cli("study in/study.toml --workers 1 --out alone")[0] == 0  # this also compiles for both
    assert cli("study in/study.toml --workers 2")[0] == 0
    assert (nq.study.load("results").nit == 7).all()
    np.testing.assert_array_equal(nq.study.load("results").gap, nq.study.load("alone").gap)


@pytest.mark.slow
def test_a_study_on_a_scheduler(cli, tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as cluster:
        assert cli(f"study in/study.toml --scheduler {cluster.scheduler_address}")[0] == 0
        assert cluster.scheduler.n_tasks > 0
    assert (nq.study.load("results").nit == 7).all()


def python(program, *arguments, **options):
    command = [sys.executable, "-c", program, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, **pipes, **options)


MAIN = "from noisyqn.cli import main; main()"


@pytest.mark.slow
def test_two_processes_start_together_on_a_cold_cache(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    program = (  # a command that needs only the kernels of the noise
        "import noisyqn as nq; from noisyqn.cli._output import guarded; "
        "guarded(lambda: print(nq.noise.Gaussian(std=1).draw([0.0] * 30, samples=2).tolist()))()"
    )
    together = [python(program, env=env), python(program, env=env)]
    outputs = [process.communicate() for process in together]
    outputs.append(python(program, env=env).communicate())
    assert ["Compiling" in err for _, err in outputs] == [True, True, False]
    expected = nq.noise.Gaussian(std=1).draw([0.0] * 30, samples=2).tolist()
    assert [json.loads(out) for out, _ in outputs] == [expected] * 3


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_gives_the_same_answer(cli):
    line = "simulate random --noise gaussian:std=1 --json"
    first = cli(line)[1]
    second, err = python(MAIN, *line.split()).communicate()
    assert "Compiling" not in err
    assert json.loads(second)["results"][0]["x"] == json.loads(first)["results"][0]["x"]


@pytest.mark.slow
def test_it_runs_where_nothing_is_writable(tmp_path):
    # Permissions do not stop root, so files stand where the cache folders would go.
    package = tmp_path / "qncore"
    shutil.copytree(Path(qncore.__file__).parent, package, ignore=shutil.ignore_patterns("__py*"))
    (package / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    env = os.environ | {"XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": blocked}
    program = (
        "import noisyqn as nq, qncore.base.cache; "
        "print(qncore.base.cache.cache_folder(), nq.minimize(lambda x: x - 2, [0]).x)"
    )
    assert python(program, cwd=tmp_path, env=env).communicate() == ("None [2.]\n", "")


@pytest.mark.slow
def test_importing_loads_no_heavy_library():
    heavy = {"xarray", "zarr", "matplotlib", "cyipopt", "pandas", "rich", "scipy.optimize"}
    program = f"import sys, noisyqn; print({heavy} & set(sys.modules))"
    assert python(program).communicate() == ("set()\n", "")


@pytest.mark.slow
def test_the_help_loads_no_compiler():
    program = (
        "import atexit, sys; "
        f"atexit.register(lambda: print({{'numba', 'scipy'}} & set(sys.modules))); {MAIN}"
    )
    assert python(program, "simulate", "--help").communicate()[0].endswith("\nset()\n")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_sizes_are_refused_under_a_cap_on_memory(tmp_path):
    header = "%%MatrixMarket matrix array real general\n20000 20000\n1\n"
    (tmp_path / "big.mtx").write_text(header)
    capped = f"import resource; resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2); {MAIN}"
    for line in ("big.mtx", "cutest:TESTQUAD_n1000 -m ccqn --maxiter 1000000"):
        process = python(capped, "simulate", *line.split(), cwd=tmp_path)
        assert "of memory, and the limit here is 3 GB" in process.communicate(timeout=120)[1]
        assert process.returncode == 2


RULE = """
class Rate:
    line_search, recorded, steps = "none", ("steps",), 0

    def __init__(self, rate=0.1):
        self.rate = rate

    def direction(self, seen):
        import beside
        self.steps += 1
        return -beside.ONE / (1 / self.rate) * seen.g
"""


def test_simulate_takes_a_rule_from_a_file(cli, monkeypatch):
    Path("in/rule.py").write_text(RULE)
    Path("in/beside.py").write_text("ONE = 1")
    monkeypatch.delitem(sys.modules, "beside", raising=False)
    line = "simulate in/data/H.csv --c in/data/c.csv --maxiter 1 -m in/rule.py:Rate"
    (result,) = json.loads(cli(f"{line}:rate=0.5 --json")[1])["results"]
    assert (result["x"], result["recorded"]) == ([2, 3.5], {"steps": [1]})
    assert "Rate:line_search=none recorded steps = 1." in cli(line)[1]
    code, _, err = cli(f"{line}:rate=0")
    assert code == 1
    assert "ZeroDivisionError: division by zero (rule.py, line 11)" in err


def test_simulate_says_that_a_cutest_problem_is_a_model_and_refuses_a_nonlinear_one(cli):
    assert "(quadratic model)" in cli("simulate cutest:WOODS --maxiter 1")[1]
    code, _, err = cli("simulate s2mpj:ROSENBR")
    assert code == 2
    assert "nonlinear" in err
