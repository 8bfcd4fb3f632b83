"""`Minimizer`, and the checkpoints of both it and `minimize`."""

import json
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import noisyqn as nq

PINNED = Path(__file__).parent / "checkpoints-v1"
CURVATURES = np.array([1.0, 3, 10, 30, 2])


class Gradient:
    """Its noise depends on the number of the call alone, so a resumed run can meet the same."""

    def __init__(self, kind="noisy", calls=0):
        self.kind, self.calls = kind, calls

    def __call__(self, x):
        self.calls += 1
        g = CURVATURES * np.tanh(x - 1)
        seed = zlib.crc32(x.tobytes()) if self.kind == "seeded by x" else self.calls
        noise = np.random.default_rng(seed).normal(0, 0.1, 5)
        return {"exact": g, "rounded": g.round(3)}.get(self.kind, g + noise)


def finish(run, grad, batches=-1):
    while batches and not run.done:
        run.tell([grad(x) for x in run.ask()])
        batches -= 1
    return run.result()


def assert_same(first, second):
    for name in ("x", "jac", "njev", "nit", "message", "grad_norm_bound", "x_stderr", "covariance"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), name)
    np.testing.assert_array_equal(first.history.x, second.history.x)


OPTIONS = [{}, {"memory": 1}, {"bounds": (0, 0.9)}, {"max_step": 0.1, "tol": 0.05}]
OPTIONS += [{"method": "lm-ccqn", "samples": 3}, {"method": "bfgs", "samples": 1}]
KINDS = ["noisy", "exact", "rounded", "seeded by x"]


@given(st.sampled_from(KINDS), st.sampled_from(OPTIONS), st.integers(0, 120), st.booleans())
def test_a_run_saved_anywhere_gives_the_bits_of_minimize(
    tmp_path_factory, kind, options, when, ask
):
    path, grad = tmp_path_factory.mktemp("run") / "run.npz", Gradient(kind)
    run = nq.Minimizer(np.zeros(5), max_evals=300, **options)
    finish(run, grad, when)
    asked = run.ask() if ask else None
    run.save(path)
    run = nq.Minimizer.load(path)
    if ask and len(asked):
        run.tell([grad(x) for x in asked])
    assert_same(
        finish(run, grad), nq.minimize(Gradient(kind), np.zeros(5), max_evals=300, **options)
    )


def test_asking_twice_gives_the_same_points_and_a_wrong_tell_changes_nothing():
    run, grad = nq.Minimizer(np.zeros(5), max_evals=200), Gradient()
    finish(run, grad, 30)
    points = run.ask()
    run.ask()[:] = 7
    good = [np.ones(5)] * len(points)
    for wrong in good[1:], good * 2, [*good[1:], np.ones(3)], [*good[1:], "a"], 1.0, None:
        with pytest.raises((ValueError, TypeError), match="gradient"):
            run.tell(wrong)
    np.testing.assert_array_equal(run.ask(), points)
    assert run.result().status is None
    assert_same(finish(run, grad), nq.minimize(Gradient(), np.zeros(5), max_evals=200))
    assert len(run.ask()) == 0
    with pytest.raises(ValueError, match="over"):
        run.tell(good)


def test_a_larger_budget_carries_on_as_if_it_had_been_given_at_the_start(tmp_path):
    whole = nq.minimize(Gradient(), np.zeros(5), max_evals=600)
    run, grad = nq.Minimizer(np.zeros(5), max_evals=100), Gradient()
    finish(run, grad)
    run.max_evals = 600
    assert_same(finish(run, grad), whole)
    grad, path = Gradient(), tmp_path / "run.npz"
    for budget in (100, 600, 600):
        found = nq.minimize(grad, np.zeros(5), max_evals=budget, checkpoint=path)
    assert_same(found, whole)
    assert grad.calls == whole.njev


@pytest.mark.parametrize("kind", ["noisy", "exact"])
def test_a_smaller_tol_carries_on(kind, tmp_path):
    grad = Gradient(kind)
    for tol in (0.5, 0.03):
        found = nq.minimize(grad, np.zeros(5), tol=tol, checkpoint=tmp_path / "run.npz")
        assert found.success
        assert np.linalg.norm(Gradient("exact")(found.x)) < tol
    assert found.njev == grad.calls


def test_a_run_that_met_its_tol_asks_for_points_again_under_a_smaller_one(tmp_path):
    path = tmp_path / "run.npz"
    assert nq.minimize(Gradient(), np.zeros(5), tol=0.05, checkpoint=path).success
    assert len(nq.Minimizer(np.zeros(5), tol=0.01, checkpoint=path).ask()) > 0


def test_an_interrupted_batch_keeps_its_finished_calls(tmp_path):
    grad = Gradient()

    def interrupted(x):
        if grad.calls == 251:
            raise KeyboardInterrupt
        return grad(x)

    with pytest.raises(KeyboardInterrupt):
        nq.minimize(interrupted, np.zeros(5), max_evals=500, checkpoint=tmp_path / "run.npz")
    found = nq.minimize(grad, np.zeros(5), max_evals=501, checkpoint=tmp_path / "run.npz")
    np.testing.assert_array_equal(found.x, nq.minimize(Gradient(), np.zeros(5), max_evals=500).x)


KILLED = """
import sys, time, numpy as np, noisyqn as nq
rng = np.random.default_rng(0)
def grad(x):
    time.sleep(0.01)
    print(flush=True)
    return x - 1 + rng.normal(0, 0.1, 5)
nq.minimize(grad, np.zeros(5), checkpoint=sys.argv[1])
"""


@pytest.mark.slow
def test_a_killed_run_loses_under_a_second(tmp_path):
    path = tmp_path / "run.npz"
    with subprocess.Popen([sys.executable, "-c", KILLED, path], stdout=subprocess.PIPE) as child:
        for _ in range(200):
            child.stdout.readline()
        child.kill()
        calls = 200 + len(child.stdout.readlines())
    assert calls - 100 < nq.Minimizer.load(path).result().njev <= calls
    rng = np.random.default_rng(1)
    found = nq.minimize(
        lambda x: x - 1 + rng.normal(0, 0.1, 5), np.zeros(5), max_evals=900, checkpoint=path
    )
    np.testing.assert_allclose(found.x, 1, atol=0.02)
    assert [file.name for file in tmp_path.iterdir()] == ["run.npz"]


def test_each_tell_is_saved(tmp_path):
    grad = Gradient()
    for _ in range(5):
        finish(nq.Minimizer(np.zeros(5), checkpoint=tmp_path / "run.npz"), grad, 1)
    assert nq.Minimizer.load(tmp_path / "run.npz").result().njev == grad.calls


@pytest.mark.parametrize(
    "other",
    [
        {"x0": np.ones(5)},
        {"x0": np.zeros(6)},
        {"x0": {"w": np.zeros(5)}},
        {"bounds": (0, 1)},
        {"method": "cg"},
    ],
)
def test_another_problems_checkpoint_is_refused_and_kept(other, tmp_path):
    path = tmp_path / "run.npz"
    nq.minimize(Gradient(), np.zeros(5), max_evals=50, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another problem"):
        nq.minimize(Gradient(), **{"x0": np.zeros(5)} | other, checkpoint=path)
    assert path.read_bytes() == before


def test_a_damaged_checkpoint_is_refused_or_whole(tmp_path):
    path, whole = tmp_path / "run.npz", (PINNED / "dense.npz").read_bytes()
    right = nq.Minimizer.load(PINNED / "dense.npz").result()
    for place in range(0, len(whole), len(whole) // 40):
        for content in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :],
        ):
            path.write_bytes(content)
            try:
                assert_same(nq.Minimizer.load(path).result(), right)
            except ValueError as error:
                assert "damaged" in str(error)  # noqa: PT017
    np.savez(path, x=np.zeros(3))
    with pytest.raises(ValueError, match="not a checkpoint"):
        nq.Minimizer.load(path)


def test_a_later_version_and_a_missing_folder_name_their_remedy(tmp_path):
    header = json.dumps({"format": "noisyqn checkpoint", "version": 4}).encode()
    np.savez(tmp_path / "run.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(ValueError, match="upgrade noisyqn"):
        nq.Minimizer.load(tmp_path / "run.npz")
    grad = Gradient()
    with pytest.raises(FileNotFoundError, match="folder that exists"):
        nq.minimize(grad, np.zeros(5), checkpoint=tmp_path / "nowhere" / "run.npz")
    assert grad.calls == 0


@pytest.mark.parametrize("name", ["dense", "low-rank", "descent", "audit", "paper"])
@pytest.mark.parametrize("version", ["1", "2"])
def test_a_pinned_checkpoint_opens_and_finishes(version, name):
    """These files must never be regenerated."""
    folder = PINNED.with_name(f"checkpoints-v{version}")
    expected = json.loads((folder / "expected.json").read_text())[name]
    run = nq.Minimizer.load(folder / f"{name}.npz")
    assert run.result().njev == expected["njev"]
    np.testing.assert_allclose(run.result().x, expected["x"], rtol=1e-9)
    np.testing.assert_array_equal(run.ask(), expected["asks"])
    found = finish(run, Gradient(expected["kind"], expected["njev"]))
    answer = expected["answer"] if version == "1" else 1
    np.testing.assert_allclose(found.x, answer, atol=0.1 if name == "paper" else 0.02)


@pytest.mark.parametrize("name", ["dense", "low-rank", "descent", "audit", "paper"])
def test_a_checkpoint_of_version_1_is_saved_again_whole(name, tmp_path):
    old = nq.Minimizer.load(PINNED / f"{name}.npz")
    old.save(tmp_path / "run.npz")
    new = nq.Minimizer.load(tmp_path / "run.npz")
    assert_same(new.result(), old.result())
    np.testing.assert_array_equal(new.ask(), old.ask())


def test_a_checkpoint_of_version_1_loses_no_accuracy():
    """It has 302 of its 1,000 samples, and its first variable rests on a bound."""
    errors = [
        finish(nq.Minimizer.load(PINNED / "dense.npz"), Gradient(calls=10_000 * k)).x[1:] - 1
        for k in range(1, 16)
    ]
    assert np.mean((CURVATURES[1:] * errors) ** 2) < 2.5 * 0.1**2 / 1000


def test_the_manual_names_every_array_of_the_core(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "checkpoints.md").read_text()
    nq.minimize(Gradient(), np.zeros(5), max_evals=300, checkpoint=tmp_path / "run.npz")
    with np.load(tmp_path / "run.npz") as file:
        names = [key.partition(".") for key in file if not key.startswith(("header", "state."))]
    for part, _, name in names:
        assert f"`{name}`" in page.split(f"\n### {part}\n")[1].split("\n#")[0], name


@pytest.mark.parametrize("batches", [0, 1, 4, 40, 250, -1])
@pytest.mark.parametrize("options", OPTIONS)
def test_another_version_of_the_method_restarts_from_the_core(
    tmp_path, monkeypatch, options, batches
):
    grad, run = Gradient(), nq.Minimizer(np.zeros(5), max_evals=1000, **options)
    before = finish(run, grad, batches)
    run.save(tmp_path / "run.npz")
    monkeypatch.setattr("noisyqn.minimizer.method._tuning.VERSION", "another")
    new = nq.Minimizer.load(tmp_path / "run.npz")
    np.testing.assert_allclose(new.result().x, before.x, rtol=1e-12)
    np.testing.assert_array_equal(new.ask(), run.ask())
    np.testing.assert_array_equal(new.result().history.njev, before.history.njev)
    assert new.result().status == before.status
    new.max_evals = 2000
    after, reach = finish(new, grad), 0.3 if "method" in options else 0.05
    np.testing.assert_allclose(after.x, 0.9 if "bounds" in options else 1, atol=reach)
    assert after.nit >= before.nit


def test_a_checkpoint_holds_one_triangle_of_the_metric(tmp_path):
    rng, n = np.random.default_rng(0), 400

    def noisy(x):
        return x - 1 + rng.normal(size=n) + rng.normal()

    nq.minimize(noisy, np.ones(n), max_evals=1000, checkpoint=tmp_path / "run.npz")
    # The rest is at most 128 rows of blocks, 127 of new samples, the history and some vectors.
    assert (tmp_path / "run.npz").stat().st_size < 8 * n * (n / 2 + 128 + 127 + 100)
