"""Files of several arrays: MATLAB workspaces, .npz, and tar archives."""

import io
import struct
import tarfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import noisyqn as nq

pytestmark = pytest.mark.filterwarnings("error")

H = np.array([[4.5, -1.25, 0], [-1.25, 3, 0.5], [0, 0.5, 2]])
V = np.array([1.5, -2.25, 3.0])
SPARSE = scipy.sparse.csc_array(H)


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def dense(problem):
    return scipy.sparse.csr_array(problem.H).toarray()


@pytest.fixture
def mat(write):
    return lambda **variables: write("data.mat", saved(scipy.io.savemat, variables))


@pytest.fixture
def tar(tmp_path):
    def tar(members, ending="gz"):
        path = tmp_path / f"k3.tar.{ending}".rstrip(".")
        with tarfile.open(path, f"w:{ending}") as archive:
            for name, content in members.items():
                member = tarfile.TarInfo(name)
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
        return path

    return tar


WORKSPACES = {
    "nested": {"model": {"mats": {"K": H}, "n": 3}},
    "scalar called H": {"H": 2.0, "K": H},
    "cell": {"parts": np.array([H, "steel"], dtype=object)},
    "SuiteSparse": {"Problem": {"A": SPARSE, "Zeros": 0 * SPARSE, "id": 1, "name": "HB/k3"}},
    "mask": {"K": SPARSE, "pattern": H != 0},
    "sparse logical": {"H": H, "mask": scipy.sparse.csc_array((10**8, 10**3), dtype=bool)},
}


@pytest.mark.parametrize("name", WORKSPACES)
def test_the_matrix_is_found_in_a_workspace(mat, name):
    np.testing.assert_array_equal(dense(nq.problems.load(mat(**WORKSPACES[name]))), H)


def matlab_string(name):
    """A string object, which SciPy cannot write: three names, then a matrix of references."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    references = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 3, 1))
    references += element(1, b"") + element(6, struct.pack("<3I", 0xDD000000, 2, 1))
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, references))


def test_string_objects_are_passed_over(write):
    content = saved(scipy.io.savemat, {"K": H}) + matlab_string(b"title") + matlab_string(b"unit")
    np.testing.assert_array_equal(nq.problems.load(write("data.mat", content)).H, H)


def test_a_scalar_is_the_matrix_only_when_nothing_is_larger(mat):
    assert nq.problems.load(mat(H=2.0, c=4.0)).gradient([1]) == 6
    with pytest.raises(ValueError, match=r"H \(1, 1\), A \(2, 3\). Pick one"):
        nq.problems.load(mat(H=2.0, A=H[:2]))


def test_vectors_come_from_the_struct_of_h(mat):
    path = mat(m1={"H": H, "x0": 3 * V}, m2={"K": 2 * H, "c": V, "d": 7.0})
    with pytest.warns(UserWarning, match="m2.c, which is not used"):
        first = nq.problems.load(path)
    np.testing.assert_array_equal([first.c, first.x0], [-H.sum(1), 3 * V])
    with pytest.warns(UserWarning, match="m1.x0, which is not used"):
        second = nq.problems.load(f"{path}:K")
    np.testing.assert_array_equal([*second.H, second.c, second.x0], [*2 * H, V, 0 * V])
    assert (first.d, second.d) == (0, 7)


def test_two_models_need_a_choice(mat):
    path = mat(m1={"H": H, "c": V}, m2={"H": 2 * H, "c": 2 * V})
    with pytest.raises(ValueError, match="Pick one as FILE:NAME"):
        nq.problems.load(path)
    np.testing.assert_array_equal(nq.problems.load(f"{path}:m2.H", c=path).c, 2 * V)


def test_an_unused_vector_is_named_with_the_way_to_use_it(mat):
    path = mat(H=H, f=V, other=V[:2])
    with pytest.warns(UserWarning, match="array f, which is not used.*data.mat:f") as caught:
        nq.problems.load(path)
    assert len(caught) == 1
    np.testing.assert_array_equal(nq.problems.load(path, c=f"{path}:f").c, V)


def test_b_is_never_taken_for_c(mat):
    path = mat(Problem={"A": SPARSE, "b": V})
    with pytest.raises(ValueError, match=r"Problem\.b\. Pass the file as b="):
        nq.problems.load(path, c=path)
    for b in (path, f"{path}:Problem.b", V):
        np.testing.assert_array_equal(nq.problems.load(path, b=b).c, -V)
    np.testing.assert_array_equal(nq.problems.load(path, c=f"{path}:b").c, V)
    with pytest.raises(ValueError, match="Both b and c"):
        nq.problems.load(path, V, b=V)
    with pytest.raises(ValueError, match="b has length 2"):
        nq.problems.load(path, b=V[:2])


SUITE = {
    "k3/README.txt": b"Three springs",
    "k3/._k3.mtx": b"\0",
    "k3/k3_b.mtx": saved(scipy.io.mmwrite, V[:, None]),
    "k3/k3_M.mtx": saved(scipy.io.mmwrite, 2 * SPARSE),
    "k3/k3.mtx": saved(scipy.io.mmwrite, SPARSE),
}


@pytest.mark.parametrize("ending", ["gz", "bz2", ""])
def test_a_suitesparse_download_is_read_in_place(tar, ending):
    path = tar(SUITE, ending)
    with pytest.warns(UserWarning, match="k3_b.mtx, which is not used.*pass b="):
        assert nq.problems.load(path).name == "k3"
    problem = nq.problems.load(path, b=path)
    np.testing.assert_allclose(problem.gradient(np.linalg.solve(H, V)), 0, atol=1e-14)
    for member in ("k3_M", "k3_M.mtx", "k3/k3_M.mtx"):
        np.testing.assert_array_equal(dense(nq.problems.load(f"{path}:{member}", b=path)), 2 * H)
    assert list(path.parent.iterdir()) == [path]


def test_any_other_archive_has_one_file_or_needs_a_choice(tar):
    np.testing.assert_array_equal(nq.problems.load(tar({"K.npy": saved(np.save, H)})).H, H)
    with pytest.raises(ValueError, match=r"K\.csv, M\.csv\. Pick one"):
        nq.problems.load(tar({"K.csv": b"1", "M.csv": b"2"}))
    with pytest.raises(ValueError, match=r"in K\.csv, line 2"):
        nq.problems.load(tar({"K.csv": b"4,1\n1,x\n"}))
    with pytest.raises(ValueError, match="no one file for c"):
        nq.problems.load(path := tar(SUITE), c=path)


def test_a_cut_archive_is_refused(tar, write):
    for ending in ("gz", ""):
        content = tar(SUITE, ending).read_bytes()
        with pytest.raises(ValueError, match="damaged"):
            nq.problems.load(write("cut.tar", content[: 200 if ending else 2600]))


def test_unsigned_integers(write):
    text = "%%MatrixMarket matrix coordinate unsigned-integer symmetric\n2 2 2\n1 1 8\n2 2 9\n"
    assert nq.problems.load(write("H.mtx", text)).H.diagonal().tolist() == [8, 9]
