"""A label is known by its place in the table, whatever its spelling."""

import csv
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import noisyqn as nq

H = [[4, 1], [1, 3]]
# Each looks like a missing value, an index, a scale, a number, a comment, two cells.
LOOKALIKES = (
    *("Na", "NA", "inf", "nan", "None", "-", "?", "id", "index", "node", "i", "j", "note"),
    *("x1", "X0", "x10", "factor 1", "E3", "18-24", "45+", "1st", "$5", "1/2", "10:30", "[0, 1)"),
    *("2020-01-01", "#1", "% change", "10 % up", "Item # 3", "a,b", "a;1", "a|b", '5" pipe'),
)


def is_word(label):
    """Whether a label is no number with either decimal mark, and no rule such as ---."""
    return any(c.isalpha() and c not in "eEdD" for c in label) or label in LOOKALIKES


WORDS = st.sampled_from(LOOKALIKES) | st.text(
    st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1, max_size=6
).map(str.strip).filter(is_word)
NUMBERS = st.integers(-50, 3000) | st.sampled_from([0.25, 0.5, 2.5])
VALUES = st.sampled_from([0, 1, 2, 3, -1, 10, 250]) | st.sampled_from([0, 1, 0.5, -1.25, 3000.5])


def read(path, n=None):
    if n is None:
        return nq.problems.load(path).H.tolist()
    np.save(path.with_name("H.npy"), np.eye(n))
    return nq.problems.load(path.with_name("H.npy"), path).c.tolist()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("labels") / "table.csv"


@settings(max_examples=200)
@given(st.data(), st.integers(2, 4), st.booleans(), st.booleans())
def test_what_pandas_writes_is_read_back_exactly(path, data, n, square, index):
    def labels(count, kinds):
        drawn = st.sampled_from(kinds).flatmap(
            lambda kind: st.lists(kind, min_size=count, max_size=count, unique_by=str)
        )
        return pd.Index(data.draw(drawn), dtype=object)

    width = n if square else 1
    array = np.reshape(data.draw(st.lists(VALUES, min_size=n * n, max_size=n * n)), (n, n))
    array = (np.triu(array) + np.triu(array, 1).T + 5000 * np.eye(n, dtype=int))[:, :width]
    # Without an index there is no corner, and nothing tells a header of numbers from a row.
    rows = labels(n, [WORDS, NUMBERS, WORDS | NUMBERS])
    columns = labels(width, [WORDS, NUMBERS, WORDS | NUMBERS] if index else [WORDS])
    for drawn in (rows, columns):  # see the test of an index out of order
        shuffled = set(drawn) in ({*range(len(drawn))}, {*range(1, len(drawn) + 1)})
        assume(not shuffled or drawn.is_monotonic_increasing)
    sep, decimal = data.draw(st.sampled_from([(",", "."), (";", ","), ("\t", ".")]))
    # Above a lone column of decimal commas, a name with a comma makes them delimiters.
    assume(square or index or decimal == "." or "," not in columns[0])
    quoting = data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC]))
    table = pd.DataFrame(array, rows, columns)
    table.to_csv(path, sep=sep, decimal=decimal, index=index, quoting=quoting)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = read(path, None if square else n)
    np.testing.assert_array_equal(found, array.squeeze(), path.read_text("utf-8"))


@pytest.mark.parametrize(
    "text",
    [
        "x1,x2\n4,1\n1,3\n",
        "X0 X1\n4 1\n1 3\n",
        "index,bond\n4,1\n1,3\n",
        "total,2020\n4,1\n1,3\n",
        "Na 4 1\ninf 1 3\n",
        "year,2020,2021\n2020,4,1\n2021,1,3\n",
        "     101  205\n101    4    1\n205    1    3\n",
        '"","1","2"\n"1",4,1\n"2",1,3\n',
        "4 1 % row 1\n1 3 % row 2\n",
        "Item # 1,4,1\nItem # 2,1,3\n",
        "4 1 kN\n1 3 kN\n",
    ],
)
def test_a_labelled_matrix(write, text):
    assert read(write("H.csv", text)) == H


@pytest.mark.parametrize(
    ("text", "c"),
    [
        ('"","x"\n"1",3\n"2",2\n', [3, 2]),
        ('"1",3\n"2",2\n', [3, 2]),
        (",c\n7,1.5\n2,3\n", [1.5, 3]),
        ("10 years\n5\n3\n", [5, 3]),
        ("id\n5\n3\n", [5, 3]),
        ("   1.0e+03 *\n\n    1.5000\n    2.2500\n", [1500, 2250]),
        ("1.5 % first\n2.5\n", [1.5, 2.5]),
        ("10 % up,1.5\n20 % up,2.5\n", [1.5, 2.5]),
        ("1.5 m\n2.5 m\n", [1.5, 2.5]),
    ],
)
def test_a_labelled_vector(write, text, c):
    with warnings.catch_warnings(action="error"):
        assert read(write("c.csv", text), 2) == c


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("node\n10\n20\n", "the column 'node' was read as values"),
        ("name,0\na,10\nb,20\n", "the 0 on line 1 was read as a header"),
        (",c\n#1,10\n#2,20\n", "# and % were read as parts of labels"),
    ],
)
def test_a_doubtful_reading_comes_with_a_warning(write, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert read(write("c.csv", text), 2) == [10, 20]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5 k\n500\n", "line 1 has 'k' after a number"),
        ("1.5 %\n2.5 %\n", "line 1 has '%' after a number"),
        ("3 pi\n2 pi\n", "line 1 has 'pi' after a number"),
        ("500 N\n1.5 kN\n", "line 2 has 'kN' after a number"),
        (",c\n1,20.5\n0,10.5\n", "line 2 has an index out of order"),
        (",c\n1,20\n0,10\n", "line 2 has an index out of order"),
        ("x1000\n1\n2\n", "looks like a scale factor"),
    ],
)
def test_a_vector_that_may_mean_other_values_is_refused(write, text, message):
    with pytest.raises(ValueError, match=message):
        read(write("c.csv", text), 2)


@pytest.mark.parametrize(
    "text",
    [
        "4,NA,0\nNA,3,1\n0,1,2\n",
        "4,,0\n,3,1\n0,1,2\n",
        "NA,NA,NA\nNA,3,1\nNA,1,2\n",
        "4,x,2\n1,3,1\n2,1,2\n",
        "x4,5,7\n5,3,1\n7,1,2\n",
        "a,b,c\n,5,7\n5,3,1\n7,1,2\n",
        ",1,0\n1,3,1\n0,1,2\n",
        "1,2,x\n1,1,4\n2,2,4\n3,3,4\n4,4,4\n",
    ],
)
def test_a_damaged_first_row_is_not_a_header(write, text):
    with pytest.raises(ValueError, match=r"line [12]"):
        read(write("H.csv", text))


def test_a_named_index_is_no_column_of_triplets(write):
    assert read(write("H.csv", "node,a,b\n1,1,2\n2,2,9\n")) == [[1, 2], [2, 9]]


def test_a_zero_needs_no_exponent_in_a_rutherford_boeing_file(write):
    top = "Title\n  3  1  1  1  0\nRSA  2  2  3  0\n(16I5) (20I4) (1P3D24.15)\n1 3 4\n1 2 2\n"
    found = nq.problems.load(write("H.rsa", top + "4.0D+00 0.0 3.0D+00\n")).H
    assert found.toarray().tolist() == [[4, 0], [0, 3]]
    with pytest.raises(ValueError, match="line 7 must hold"):
        nq.problems.load(write("H.rsa", top + "4.0D+00 0.5 3.0D+00\n"))


@pytest.mark.parametrize(
    "labels", [["a", "b", "c"], [0, 1, 2], [3, 1, 2], [101, 205, 7], ["Na", 2.5, "x,y"]], ids=str
)
@pytest.mark.parametrize("order", [[1, 0, 2], [2, 0, 1]], ids=str)
@pytest.mark.parametrize("corner", [None, "node"])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", ".")])
def test_columns_are_matched_with_rows_by_label(path, labels, order, corner, sep, decimal):
    matrix = [[4, 1.5, 0], [1.5, 3, -1], [0, -1, 9]]
    table = pd.DataFrame(matrix, labels, labels).iloc[:, order]
    table.to_csv(path, sep=sep, decimal=decimal, index_label=corner)
    assert read(path) == matrix


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("   b  a\na  1  4\nb  3  1\n", H),
        ('"b" "a"\n"a" 1 4\n"b" 3 1\n', H),
        (",B,A\na,1,4\nb,3,1\n", H),
        (",b,a\n,kN,kN\na,1,4\nb,3,1\n", H),
        (",b,a,note\na,1,4,fixed\nb,3,1,free\n", H),
        (",b,a\na,1,4\nb,4,1\n", [[4, 1], [1, 4]]),  # it is symmetric in either order
        (",b,a\na,4,1\nb,1,3\n", H),  # only the labels are out of order
    ],
)
def test_other_matrices_with_columns_out_of_order(write, text, matrix):
    assert read(write("H.csv", text)) == matrix
