import numpy as np
import pytest

import noisyqn as nq
from made_up import whole_study
from noisyqn.study import _display


def study(methods, problems=("P",)):
    data = whole_study(np.ones((len(problems), len(methods), 2, 2)), methods)
    return data.assign_coords(problem=list(problems))


def test_built_in_names_and_the_users_own():
    methods = {
        "olbfgs (tuned)": "oLBFGS (tuned)",
        "scipy:method=BFGS": "SciPy (BFGS)",
        "adam:rate=0.1": "Slow",
        "adam:rate=1.0": "Adam (rate = 1.0)",
        "mine:line_search=none": "mine",
        "other:rate=1": "Ours",
        "cg:line_search=secant": "CG (line_search = secant)",
    }
    problems = {
        "classic:ARWHEAD_n100": "ARWHEAD (n = 100)",
        "TRIDIA_n10": "TRIDIA (n = 10, quadratic model)",
        "classic:WOODS": "classic:WOODS",  # these two could not be told apart
        "s2mpj:WOODS": "s2mpj:WOODS",
        "P": "Bowl",
    }
    data = study(list(methods), problems).assign_attrs(quadratic_models=["TRIDIA_n10"])
    names = {"adam:rate=1e-1": "Slow", "other": "Ours", "P": "Bowl"}
    assert nq.study.display_names(data, names) == methods | problems


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ({"adm": "A"}, "Did you mean 'adam'"),
        ({"adam": 3}, "'adam' = 3"),
        ({"adam": "A", "cg": "A"}, "both named 'A'"),
        (["A"], "must map"),
    ],
)
def test_bad_names_are_refused(names, words):
    with pytest.raises((ValueError, TypeError), match=words):
        nq.study.display_names(study(["adam", "cg"]), names)


def test_every_built_in_method_has_a_name():
    from noisyqn.solvers._table import METHODS

    assert set(METHODS) <= set(_display._METHODS)


@pytest.mark.parametrize(
    ("noise", "exact"),
    [("own", True), ("gaussian:std=1.0", True), ("uniform:std=1.0,value_std=1e-05", False)],
)
def test_a_solver_that_knows_more_is_marked(noise, exact):
    data = study(["A", "B", "C"]).assign_coords(noise=[noise])
    assert "knows_more" not in nq.study.summary(data)
    by_run = {"reuses": [np.nan, np.nan, 0, 1, 0, 0], "nfev": [np.nan, np.nan, 0, 0, 2, 4]}
    for name, values in (by_run | {"njev": [np.nan, np.nan, 8, 8, 6, 4]}).items():
        data[name] = data.status.dims, np.reshape(values, data.status.shape)
    table = nq.study.summary(data)
    assert table.knows_more.tolist() == ["", "draws", "values" * exact]
    np.testing.assert_array_equal(table[["mean_njev", "mean_nfev"]][1:], [[8, 0], [5, 3]])
    assert [*nq.study.display_names(data).values()] == ["P", "A", "B†", "C" + "‡" * exact]
