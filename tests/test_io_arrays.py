"""NumPy and MATLAB files, and each rank's share of them."""

import dataclasses
import pickle
import struct
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from psc_fast.io import _inflate, _isolated, read_matrix, read_problem, read_vector
from psc_fast.io._problem import read_share

DENSE = np.array([[1.0, 0, 2, 0], [0, 0, 0, 0], [0, -3, 0, 4], [5, 0, 0, 0], [0, 0, 6, 0], [0] * 4])
NAMES = ("core", "left lung", "c", "d", "e", "f")
UPPER = np.array([1, 2, 3, 4, 5, np.inf])


def parts(dense=DENSE, **changes):
    A = sp.csr_array(dense)
    arrays = {"data": A.data, "indices": A.indices, "indptr": A.indptr, "shape": A.shape}
    return {key: value for key, value in (arrays | changes).items() if value is not None}


def save(folder, kind, arrays):
    if kind == "folder":
        for name, array in arrays.items():
            np.save(folder / name, array)
        return folder
    (np.savez if kind == "npz" else np.savez_compressed)(folder / "p.npz", **arrays)
    return folder / "p.npz"


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_save_npz(tmp_path, layout, compressed):
    sp.save_npz(tmp_path / "A.npz", sp.csr_array(DENSE).asformat(layout), compressed=compressed)
    problem = read_problem(tmp_path / "A.npz")
    np.testing.assert_array_equal(problem.A.toarray(), DENSE)
    assert (problem.A.format, problem.lower, problem.domain) == ("csr", None, None)
    assert problem.notes == ()


@pytest.mark.parametrize("kind", ["npz", "compressed", "folder"])
def test_archive_with_bounds(tmp_path, kind):
    arrays = parts(lower=-1, upper=UPPER[:, None], x_lower=0, x_upper=[1, 2, 3, np.inf], extra=1)
    path = save(tmp_path, kind, arrays | {"row_names": list("abcdef")})
    problem = pickle.loads(pickle.dumps(read_problem(path)))
    np.testing.assert_array_equal(problem.A.toarray(), DENSE)
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([-1] * 6, UPPER.tolist())
    assert np.all(problem.domain.lower == 0)
    assert list(problem.domain.upper) == [1, 2, 3, np.inf]
    assert (problem.row_names, problem.notes) == (tuple("abcdef"), ("the file also holds: extra",))
    assert read_vector(path, name="upper").tolist() == UPPER.tolist()
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.lower = None


def test_infinite_box_is_no_domain(tmp_path):
    path = save(tmp_path, "npz", parts(x_lower=-np.inf, x_upper=np.inf))
    assert read_problem(path).domain is None


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f4", ">f8", "i1", ">i8", "?"])
def test_number_types(tmp_path, dtype):
    values = DENSE.astype(dtype)
    np.save(tmp_path / "A.npy", np.asfortranarray(values))
    np.testing.assert_array_equal(read_matrix(tmp_path / "A.npy").toarray(), values)
    arrays = parts(data=parts()["data"].astype(dtype), indices=parts()["indices"].astype(">u2"))
    A = read_matrix(save(tmp_path, "folder", arrays))
    np.testing.assert_array_equal(A.toarray(), values)
    assert A.dtype == (np.float32 if dtype[-2:] in ("f2", "f4") else np.float64)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"indices": [0, 2, 1, 3, 0, 4]}, r"indices\[5\] = 4 is outside"),
        ({"indices": [0, 2, 1, 3, -1, 2]}, r"indices\[4\] = -1"),
        ({"indices": np.zeros(6)}, "array of integers"),
        ({"indices": None}, "'indices' .* is missing"),
        ({"indptr": [0, 2, 1, 4, 5, 6, 6]}, r"indptr\[2\]"),
        ({"indptr": [0, 2, 99, 4, 5, 6, 6]}, r"indptr\[2\]"),
        ({"indptr": [0, 2, 2, 4, 5, 5, 5]}, "indptr runs from 0 to 5"),
        ({"indptr": [0, 2, 3, 5, 6]}, "CSC"),
        ({"data": np.ones(5)}, "data has shape"),
        ({"data": np.ones(6) * 1j}, "complex"),
        ({"data": [1, 1, 1, 1, np.nan, 1]}, "nan in row 3, column 0"),
        ({"shape": (6, 10**15)}, "needs .* GB"),
        ({"shape": (6, -4)}, "shape must be"),
        ({"format": "csc", "shape": (3, 6)}, "outside 0 to 2"),
        ({"format": "lil"}, "unknown"),
        ({"upper": [1, 2]}, "upper has 2 values, but the matrix has 6 rows"),
        ({"lower": [0, 0, 0, 0, np.nan, 0]}, "lower has NaN at index 4"),
        ({"row_names": ["a"]}, "row_names has 1"),
        ({"lower": np.array([{}])}, "pickled"),
    ],
)
def test_bad_arrays_are_refused_by_some_rank(tmp_path, changes, cause, ranks):
    path = save(tmp_path, "npz", parts(**changes))
    with pytest.raises(ValueError, match=cause):
        [read_share(path, None, None, rank, ranks) for rank in range(ranks)]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "a.npy", np.array([trap]))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "b.npy"):
        with pytest.raises(ValueError, match="pickle"):
            read_vector(tmp_path / name)
    assert not trap.path.exists()


def test_npy_header_must_match_the_file(tmp_path):
    with (path := tmp_path / "b.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="claims the shape"):
        read_vector(path)


def test_a_damaged_byte_in_an_archive_is_refused_or_harmless(tmp_path):
    path = save(tmp_path, "npz", parts(upper=UPPER))
    sound, refused = path.read_bytes(), 0
    directory = sound.index(b"PK\x01\x02")  # no checksum covers it, so try each of its bytes
    for at in (*range(0, directory, 5), *range(directory, len(sound))):
        path.write_bytes(sound[:at] + bytes([sound[at] ^ 0x81]) + sound[at + 1 :])
        try:
            problem = read_problem(path)
        except ValueError:
            refused += 1
        else:
            np.testing.assert_array_equal(problem.A.toarray(), DENSE)
            np.testing.assert_array_equal(problem.upper, UPPER)
    assert refused > len(sound) / 10


def test_an_image_is_no_vector(tmp_path):
    np.save(tmp_path / "b.npy", DENSE)
    with pytest.raises(ValueError, match=r"shape \(6, 4\).*flatten"):
        read_vector(tmp_path / "b.npy")


@pytest.mark.parametrize("kind", ["npz", "compressed", "folder"])
@pytest.mark.parametrize("ranks", [2, 3, 70])
def test_shares_tile_the_problem_and_balance_nonzeros(tmp_path, kind, ranks):
    dense = np.tril(np.random.default_rng(0).normal(size=(40, 30)))
    path = save(tmp_path, kind, parts(dense, upper=np.arange(40)))
    shares = [read_share(path, None, None, rank, ranks).problem for rank in range(ranks)]
    np.testing.assert_array_equal(np.vstack([share.A.toarray() for share in shares]), dense)
    np.testing.assert_array_equal(np.concatenate([share.upper for share in shares]), range(40))
    for share in shares:
        assert abs(share.A.nnz - np.count_nonzero(dense) / ranks) <= 30
        assert share.A.data.flags.aligned
        assert bool(share.notes) == (kind == "compressed")


@pytest.mark.parametrize("kind", ["npz", "folder"])
def test_a_share_allocates_nothing_for_other_rows(tmp_path, kind):
    m = 400_000
    arrays = {"data": np.ones(m), "indices": np.zeros(m, int), "indptr": np.arange(m + 1)}
    path = save(tmp_path, kind, arrays | {"shape": (m, 1), "upper": np.ones(m)})
    tracemalloc.start()
    share = read_share(path, None, None, 7, 50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert share.rows == range(56_000, 64_000)
    assert peak < 8 * m / 3


@pytest.mark.parametrize("options", [{"format": "4"}, {"do_compression": True}])
def test_matlab(tmp_path, options):
    variables = {"K": sp.csc_array(DENSE), "upper": UPPER, "x_lower": 0.0, "title": "text"}
    variables["row_names"] = np.array(NAMES, dtype=str if "format" in options else object)
    scipy.io.savemat(tmp_path / "p.mat", variables, **options)
    problem = read_problem(tmp_path / "p.mat")
    np.testing.assert_array_equal(problem.A.toarray(), DENSE)
    np.testing.assert_array_equal(problem.upper, UPPER)
    assert np.all(problem.domain.lower == 0)
    assert problem.row_names == NAMES


def test_matlab_names_and_structs(tmp_path):
    struct = {"M": DENSE, "upper": UPPER, "lower": np.zeros((0, 0))}
    scipy.io.savemat(path := tmp_path / "p.mat", {"P": struct, "other": np.eye(2)})
    with pytest.raises(ValueError, match=r"choose the matrix .* P.M \(6, 4\).*other \(2, 2\)"):
        read_matrix(path)
    problem = read_problem(path, name="P.M")
    np.testing.assert_array_equal(problem.A.toarray(), DENSE)
    assert (problem.lower, problem.upper.tolist()) == (None, UPPER.tolist())


def matlab_object(name):
    """A variable of class 17, as MATLAB writes for a string or a table."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = array(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    return array(17, *(element(1, word) for word in (name, b"MCOS", b"string")), handle)


def test_matlab_cells_among_objects_and_complex_numbers(tmp_path):
    cell, structs = np.empty((2, 2), object), np.empty(2, [("M", object)])
    cell[:] = [["a", "b"], ["c", "d"]]
    cell[0, 1], structs["M"] = sp.csc_array(DENSE), [np.eye(2), np.eye(3)]
    variables = {"Z": sp.csc_array(1j * DENSE), "K": np.eye(5), "dij": {"dose": cell}, "s": structs}
    scipy.io.savemat(path := tmp_path / "p.mat", variables)
    path.write_bytes(path.read_bytes() + matlab_object(b"title") + matlab_object(b"author"))
    assert read_matrix(path).shape == (5, 5)
    assert read_matrix(path, name="s(2).M").shape == (3, 3)
    for name in ("dij.dose{3}", "dij.dose{1, 2}"):
        np.testing.assert_array_equal(read_matrix(path, name=name).toarray(), DENSE)
    with pytest.raises(ValueError, match="complex"):
        read_matrix(path, name="Z")


def test_matlab_ascii_is_a_table(tmp_path):
    np.savetxt(tmp_path / "A.mat", DENSE)
    np.testing.assert_array_equal(read_matrix(tmp_path / "A.mat").toarray(), DENSE)


def test_matlab_file_that_crashes_scipy(tmp_path):
    scipy.io.savemat(path := tmp_path / "p.mat", {"A": DENSE})
    content = bytearray(path.read_bytes())
    assert content[176] == 9  # the type of the values: double
    content[176] = 0
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        read_matrix(path)


def test_parser_that_does_not_end_is_stopped(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "p.mat", {"A": DENSE})
    monkeypatch.setattr(_isolated, "_BASE_SECONDS", 0.0)
    with pytest.raises(ValueError, match="did not end"):
        read_matrix(tmp_path / "p.mat")


@pytest.fixture
def matlab_73(tmp_path):
    h5py = pytest.importorskip("h5py")
    A = sp.csc_array(DENSE)
    with h5py.File(path := tmp_path / "p.mat", "w", userblock_size=512) as file:
        sparse = file.create_group("A")
        sparse.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(6))
        sparse.update(data=A.data, ir=A.indices.astype("u8"), jc=A.indptr.astype("u8"))
        file.create_group("s").attrs["MATLAB_class"] = np.bytes_("struct")
        file.update({"upper": UPPER[None, :], "s/D": DENSE.T, "lower": np.zeros(2, "u8")})
        for name in ("upper", "s/D", "lower"):
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["lower"].attrs["MATLAB_empty"] = np.uint8(1)
        texts = [np.array([[ord(letter)] for letter in name], "u2") for name in NAMES]
        cells = [file.create_dataset(f"#refs#/{i}", data=text).ref for i, text in enumerate(texts)]
        file.create_dataset("row_names", data=[cells], dtype=h5py.ref_dtype)
        file["row_names"].attrs["MATLAB_class"] = np.bytes_("cell")
        file.create_dataset("s/c", data=[[cells[0]], [sparse.ref]], dtype=h5py.ref_dtype)
        file["s/c"].attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def test_matlab_73(matlab_73):
    problem = read_problem(matlab_73)
    np.testing.assert_array_equal(problem.A.toarray(), DENSE)
    assert (problem.lower, problem.upper.tolist()) == (None, UPPER.tolist())
    assert problem.row_names == NAMES
    np.testing.assert_array_equal(read_matrix(matlab_73, name="s.D").toarray(), DENSE)
    np.testing.assert_array_equal(read_matrix(matlab_73, name="s.c{2}").toarray(), DENSE)


def test_missing_h5py_names_the_extra(matlab_73, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"h5py.*\[io\]"):
        read_problem(matlab_73)


def test_only_a_sound_matlab_file_is_inflated(tmp_path, monkeypatch):
    path, copy, plain = (tmp_path / name for name in ("packed.mat", "copy.mat", "plain.mat"))
    variables = {"A": np.random.default_rng(0).random((200, 100)), "lower": 1.0}
    scipy.io.savemat(path, variables, do_compression=True)
    scipy.io.savemat(plain, variables)
    _inflate.inflate(path, copy)
    assert copy.read_bytes()[128:] == plain.read_bytes()[128:]
    sound = path.read_bytes()
    for damaged in (sound[:-1], sound + b"x", sound[:-1] + bytes([sound[-1] ^ 1])):
        path.write_bytes(damaged)
        _inflate.inflate(path, copy)
        assert not copy.exists()
    path.write_bytes(sound)
    monkeypatch.setattr(_inflate, "_LARGEST_COPY", len(sound))
    np.testing.assert_array_equal(read_matrix(path).toarray(), variables["A"])
