import itertools
import math

import numpy as np
import pytest
import sympy
import torch

from discrete_lattice.geometry import solve_integer


def minors_gcd(matrix, size):
    """The product of the first ``size`` invariant factors."""
    rows, columns = (itertools.combinations(range(k), size) for k in matrix.shape)
    picks = itertools.product(rows, columns)
    return math.gcd(*(int(matrix.extract(list(r), list(c)).det()) for r, c in picks))


def assert_solved(matrix, target):
    point, kernel = solve_integer(matrix, target)
    assert point.dtype == kernel.dtype == torch.int64
    exact = np.array(matrix, object)
    assert (exact @ point.numpy().astype(object)).tolist() == list(target)
    assert not (exact @ kernel.numpy().astype(object)).any()
    free = exact.shape[1] - sympy.Matrix(exact.tolist()).to_DM().to_field().rank()
    assert kernel.shape == (exact.shape[1], free)
    return point, kernel


@pytest.mark.parametrize("seed", range(40))
def test_small_systems_against_their_minors(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 4), rng.integers(1, 5)
    matrix, target = rng.integers(-3, 4, (m, n)) * rng.integers(1, 3), rng.integers(-4, 5, m)
    if seed % 2:  # solvable, with a redundant equation
        matrix = np.vstack([matrix, 2 * matrix[0] - matrix[-1]])
        target = matrix @ rng.integers(-9, 9, n)
    plain, augmented = sympy.Matrix(matrix), sympy.Matrix(np.column_stack([matrix, target]))
    rank = plain.rank()
    # Heger's criterion.
    if rank == augmented.rank() and minors_gcd(plain, rank) == minors_gcd(augmented, rank):
        _, kernel = assert_solved(matrix, target)
        # The kernel misses no solution if its largest minors are coprime.
        assert rank == n or minors_gcd(sympy.Matrix(kernel.tolist()), n - rank) == 1
    else:
        with pytest.raises(ValueError, match="no integer solution"):
            solve_integer(matrix, target)


@pytest.mark.parametrize(("m", "n"), [(1, 2), (1, 5), (3, 7), (4, 16)])
def test_entries_of_63_bits(m, n):
    matrix = np.random.default_rng(n).integers(-(2**63), 2**63, (m, n))
    matrix[0, 1] = -(2**63)
    point, kernel = assert_solved(matrix, matrix[:, 0].tolist())
    assert point.abs().sum() == 1
    # By Siegel's lemma, short vectors have about 63 m / (n - m) bits.
    assert math.log2(max(map(abs, kernel.flatten().tolist()))) < 63 * m / (n - m) + 3
    if n < 16:
        assert minors_gcd(sympy.Matrix(kernel.tolist()), n - m) == 1


@pytest.mark.parametrize(("m", "n"), [(12, 12), (22, 20)])
def test_a_small_solution_is_found_past_huge_partial_ones(m, n):
    rng = np.random.default_rng(m)
    matrix, x = rng.integers(-(2**62), 2**62, (m, n)).astype(object), rng.integers(-5, 6, n)
    assert solve_integer(matrix.tolist(), list(matrix @ x))[0].tolist() == x.tolist()


@pytest.mark.parametrize(
    "row", [[2**62, 2**62 - 1, 3], [2**62, 1, 2, 3, 5], [2**45 + 1, 2**62, 2**62 + 7, 1, 2**45]]
)
def test_a_kernel_of_short_and_long_vectors_is_reduced(row):
    point, kernel = assert_solved([row], [2**63 - 1])
    columns = sympy.Matrix(kernel.tolist())
    assert minors_gcd(columns, len(row) - 1) == 1
    parts, squares = (columns.T * columns).LDLdecomposition()  # Gram-Schmidt, in fractions
    for k in range(1, len(row) - 1):
        assert max(abs(parts[k, :k])) <= 0.501
        assert squares[k, k] >= (0.989 - parts[k, k - 1] ** 2) * squares[k - 1, k - 1]
    along = squares.inv() * parts.inv() * columns.T * sympy.Matrix(point.tolist())
    assert max(abs(along)) <= 0.501


def test_a_tables_kernel_is_made_of_swaps():
    margins = np.vstack([np.kron(np.eye(6), np.ones(6)), np.kron(np.ones(6), np.eye(6))])
    _, kernel = assert_solved(margins.astype(int), [7] * 12)
    assert kernel.abs().sum(0).tolist() == [4] * 25


def test_edges():
    assert solve_integer([2, 4], 6)[1].abs().tolist() == [[2], [1]]
    assert solve_integer(torch.zeros(0, 2), [])[1].tolist() == [[1, 0], [0, 1]]
    assert solve_integer([[1.0, 0], [0, 1]], [2**62 + 1, 2.0])[0].tolist() == [2**62 + 1, 2]


@pytest.mark.parametrize(
    ("matrix", "target", "message"),
    [
        ([[0, 0]], [1], "no integer solution"),
        ([[1, 1], [1, -1]], [1, 0], "row 1 cannot be met"),
        ([[1, -(2**40)], [0, 1]], [0, 2**40], "does not fit in int64"),
        ([[1, 2**40, 0], [0, 1, 2**40]], [0, 0], "does not fit in int64"),
        ([[0.5, 1]], [1], "matrix must be an array of integers"),
        ([[1, 2], [3]], [1, 1], "matrix must be a rectangular"),
        ([[1, 1]], [10**400], "does not fit in int64"),
        ([[1, 1]], [math.nan], "target must be finite"),
        ([[1, 1]], [1, 2], "shapes"),
    ],
)
def test_refusals(matrix, target, message):
    with pytest.raises(ValueError, match=message):
        solve_integer(matrix, target)
