"""Files of many blocks: the libraries' fast readers, and memory."""

import gzip
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import noisyqn as nq
from noisyqn._support import _memory
from noisyqn.problems.files import _market, _mmread, _numbers, _table

N = 400


@pytest.fixture(scope="module")
def matrix():
    half = np.random.default_rng(0).standard_normal((N, N))
    return half + half.T


@pytest.fixture(scope="module")
def lines(matrix):
    return [",".join(map(repr, row)) for row in matrix.tolist()]


def test_clean_text_is_not_read_line_by_line(write, matrix, lines, monkeypatch):
    monkeypatch.delattr(_table, "_any_rows")
    plain = "\n".join(lines)
    indexed = "".join(f"{k},{line}\r\n" for k, line in enumerate(lines))
    header = "Title\n," + ",".join(map(str, range(N))) + "\n"
    labelled = "".join(f'"u{k}",{line},\n' for k, line in enumerate(lines))
    for text in (plain, header + indexed, labelled, plain.replace(",", " ")):
        np.testing.assert_array_equal(nq.problems.load(write("H.csv", text)).H, matrix)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_clean_matrix_market_is_not_either(tmp_path, matrix, monkeypatch, form, symmetry):
    monkeypatch.delattr(_market, "_entries_by_block")
    scipy.io.mmwrite(tmp_path / "H.mtx", form(matrix), symmetry=symmetry)
    found = nq.problems.load(tmp_path / "H.mtx").H
    np.testing.assert_array_equal(scipy.sparse.csr_array(found).toarray(), matrix)


def test_a_late_fault_is_named_with_its_line(write, lines):
    text = "\n".join(["# note", *lines[:-1], "", lines[-1] + "x"])
    with pytest.raises(ValueError, match=f"line {N + 2}, column {N}"):
        nq.problems.load(write("H.csv", text))


def test_one_unusual_line_of_matrix_market_among_many(write):
    n = 50_000
    top = f"%%MatrixMarket matrix coordinate real general\n{n} {n} {n}\n"
    text = top + "".join(f"{k} {k} {k}.5\n" for k in range(1, n + 1))
    noted = text.replace(" 30000.5\n", " +30000.5 % note\n\n")
    np.testing.assert_array_equal(
        nq.problems.load(write("H.mtx", noted)).H.data, np.arange(n) + 1.5
    )
    with pytest.raises(ValueError, match="line 30002 must hold"):
        nq.problems.load(write("H.mtx", text.replace(" 30000.5\n", " 30000.5.1\n")))


def test_the_mark_is_settled_by_the_last_row(write):
    n = 4000
    H = write("H.txt", "".join(f"{k} {k} 1\n" for k in range(n)))
    for last, expected in (("0,5", [1.5, 0.5]), ("0.5", [1500, 0.5])):
        c = write("c.csv", "1,500;\n" * (n - 1) + f"{last};\n")
        assert nq.problems.load(H, c).c[-2:].tolist() == expected


def test_asymmetry_is_found_or_averaged_in_every_tile(matrix):
    H = matrix + 100 * np.eye(N)
    H[390, 7] += 1e-13
    np.testing.assert_array_equal(nq.Quadratic(H, np.ones(N)).H, (H + H.T) / 2)
    H[200, 399] += 1e-3
    with pytest.raises(ValueError, match=r"H\[200, 399\]"):
        nq.Quadratic(H, np.ones(N))


@settings(max_examples=400)
@given(
    st.text("12 \t.eED+-,x", max_size=6), st.sampled_from(["1 2 {}", "1 {} 5", "{} 2 5", "1 2{}"])
)
def test_scipy_gets_only_what_it_reads_whole(part, form):
    line = form.format(part)
    if entries := _mmread.read([f"{line}\n3 3 1\n"], ".", (99, 99), 2):
        found = [*(index[0] + 1 for index in entries.places), entries.values[0]]
        assert found == [_numbers.number(field) for field in line.split()]


def test_memory_holds_the_matrix_and_not_its_text(write):
    n = 1500
    path = write("H.csv", ("1.000000," * (n - 1) + "1\n") * n)
    tracemalloc.start()
    nq.problems.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 8 * n**2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: ("0," * 1499 + "0\n") * 1500, "1500 × 1500 numbers needs 54 MB"),
        (lambda: "0," * 2_000_000, "longest line"),
        (lambda: gzip.compress(b"0,0,0,0,0,0,0,0,0,0\n" * 2_500_000, 1), "Reading H.csv needs"),
    ],
    ids=["table", "line", "gzip"],
)
def test_text_that_cannot_fit_is_refused_before_it_is_parsed(write, monkeypatch, content, message):
    monkeypatch.setattr(_memory, "_machine_bytes", lambda: 10**7)
    monkeypatch.delattr(_table, "_clean_rows")
    with pytest.raises(MemoryError, match=message):
        nq.problems.load(write("H.csv", content()))
