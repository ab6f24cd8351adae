"""The assembly and the solver that other codes call, from Python and from Cython."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import remedcore as rc
from remedcore import kernels

CALLER = """
from remedcore.ckernels cimport Factor

def scaled_solve(Factor factor, const double[::1] values, double[::1] x):
    cdef int failed
    with nogil:
        factor.refactor(&values[0])
        failed = factor.solve(&x[0], True)
    return failed
"""
SETUP = """
from Cython.Build import cythonize
from setuptools import setup
from remedcore.kernels import get_include
setup(ext_modules=cythonize("caller.pyx", include_path=[get_include()], language_level=3),
script_args=["build_ext", "-i"])
"""


def square(corners, count=9):
    """The unit square, jittered inside and shuffled, with some cells the wrong way round."""
    random = np.random.default_rng(corners)
    points = np.indices((count, count)).reshape(2, -1).T / (count - 1)
    points += random.uniform(-0.2, 0.2, points.shape) / count * (points % 1 > 0).all(axis=1, keepdims=True)
    cells = np.arange(count**2).reshape(count, count)[:-1, :-1].reshape(-1, 1) + [0, count, count + 1, 1]
    cells = cells if corners == 4 else np.vstack([cells[:, :3], cells[:, [0, 3, 2]]])
    order = random.permutation(len(points))
    return points[order], np.argsort(order)[cells]


@pytest.mark.parametrize("corners", [3, 4])
def test_the_matrices_integrate_linear_fields_exactly(corners):
    points, cells = square(corners)
    assembler, (x, y), ones = kernels.Assembler(points, cells), points.T, np.ones(len(points))
    assert_allclose([x @ assembler.mass(3) @ y, x @ assembler.mass(np.full(len(cells), 3)) @ x], [0.75, 1])
    stiffness = assembler.stiffness([[2, 0.5], [0.5, 7]])
    assert_allclose([x @ stiffness @ x, x @ stiffness @ y, y @ stiffness @ y], [2, 0.5, 7])
    # The flux is (3, 4).
    moving = assembler.transport(
        -1.5 * x - 2 * y, 2, longitudinal_dispersivity=10, transverse_dispersivity=1, diffusion=0.25
    )
    assert_allclose([ones @ moving @ x, ones @ moving @ y], [3, 4])
    assert_allclose([x @ moving @ x, x @ moving @ y], [1.5 + 5.25 + 9 * 9 / 5, 2 + 9 * 12 / 5])


@pytest.mark.parametrize("placed", [False, True])
def test_refactoring(placed):
    points, cells = square(3, 30)
    assembler, right = kernels.Assembler(points, cells), np.random.default_rng(0).normal(size=(900, 5))
    solver = kernels.Solver(assembler.mass(), points if placed else None)
    matrix = assembler.mass() + assembler.transport(points[:, 0], diffusion=0.1)
    for given in (matrix, matrix.tocoo(), matrix.data):
        solver.refactor(sparse.eye_array(900))
        solver.refactor(given)
        assert_allclose(matrix @ solver.solve(right), right, atol=1e-9)
        assert_allclose(matrix.T @ solver.solve(right[:, 0], transposed=True), right[:, 0], atol=1e-9)
    assert solver._pivoted is None


@pytest.mark.parametrize("seed", range(24))
def test_any_pattern_is_solved(seed):
    """Patterns in pieces, dense, lopsided or without a diagonal; points that coincide."""
    random = np.random.default_rng(seed)
    size = int(random.choice([1, 2, 9, 40, 150]))
    dense = random.normal(size=(size, size)) * (
        random.random((size, size)) < random.choice([0, 0.01, 0.1, 1])
    )
    dense += size * np.eye(size)[random.permutation(size) if seed % 3 == 0 else slice(None)]
    points, right = (
        [None, np.zeros((size, 2)), random.integers(3, size=(size, 3))][seed // 8],
        random.normal(size=size),
    )
    assert_allclose(dense @ kernels.Solver(sparse.csc_array(dense), points).solve(right), right, atol=1e-8)


def broken():
    matrix = sparse.eye_array(3, format="csc")
    matrix.indices[1] = 10**6
    return matrix


EYE, TRIANGLE = sparse.eye_array(3, format="csr"), [[0, 0], [1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: kernels.Assembler(TRIANGLE, [[0, 1, 3]]), "from 0 to 2"),
        (lambda: kernels.Assembler(TRIANGLE, [[0, 1, -1]]), "from 0 to 2"),
        (lambda: kernels.Assembler(TRIANGLE, [[0, 1, 1.5]]), "whole numbers"),
        (lambda: kernels.Assembler(TRIANGLE, [[0, 1]]), "shape"),
        (lambda: kernels.Assembler(TRIANGLE, [[0, 1, 2, 2]]), "no area"),
        (lambda: kernels.Assembler([*TRIANGLE, [5, 5]], [[0, 1, 2]]), "node 3"),
        (lambda: kernels.Assembler(None, None), "points"),
        (lambda: kernels.Assembler(TRIANGLE, [[0, 1, 2]]).mass([1, 2]), "each of the 1 cells"),
        (lambda: kernels.Assembler(TRIANGLE, [[0, 1, 2]]).transport([1, 2]), "each of the 3 nodes"),
        (lambda: kernels.Solver(np.eye(3)), "sparse"),
        (lambda: kernels.Solver(1j * EYE), "real"),
        (lambda: kernels.Solver(np.nan * EYE), "finite"),
        (lambda: kernels.Solver(broken()), "indices"),
        (lambda: kernels.Solver(EYE, TRIANGLE[:2]), "points"),
        (lambda: kernels.Solver(EYE).refactor([1, 2]), "3 values"),
        (lambda: kernels.Solver(EYE).refactor(sparse.csr_array(np.ones((3, 3)))), "outside"),
        (lambda: kernels.Solver(EYE).solve(np.ones(4)), "shape"),
        (lambda: kernels.Solver(sparse.csr_array(np.ones((3, 3)))).solve([1, 2, 3]), "singular"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(rc.InputError, match=cause):
        call()


@pytest.mark.slow
def test_an_outside_extension_calls_the_solver(tmp_path, monkeypatch):
    (tmp_path / "caller.pyx").write_text(CALLER)
    monkeypatch.setenv("CFLAGS", "-O0")
    built = subprocess.run([sys.executable, "-c", SETUP], cwd=tmp_path, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    monkeypatch.syspath_prepend(tmp_path)
    import caller

    points, cells = square(4)
    assembler = kernels.Assembler(points, cells)
    solver, x = kernels.Solver(assembler.mass() + assembler.transport(points[:, 1], diffusion=1)), np.ones(81)
    doubled = 2 * solver.matrix
    assert caller.scaled_solve(solver.factor, doubled.data, x) == 0
    assert_allclose(doubled.T @ x, 1)


def test_what_would_be_misread_is_refused():
    matrix = sparse.csc_array([[2.0, 1], [0, 3]])
    with pytest.raises(rc.InputError, match="sorted CSR"):
        kernels.Solver(matrix).refactor(matrix.data)
    with pytest.raises(rc.InputError, match="expected numbers"):
        kernels.Solver(matrix).solve(np.array([1j, 1]))
    assembler = kernels.Assembler([[0, 0], [1.1, 0], [0.3, 0.7], [1.3, 0.9]], [[0, 1, 2], [1, 3, 2]])
    with pytest.raises(rc.InputError, match="symmetric"):
        assembler.stiffness([[2, 1], [0, 3]])
    with pytest.raises(rc.InputError, match="singular"):
        kernels.Solver(assembler.stiffness()).solve(np.ones(4))
