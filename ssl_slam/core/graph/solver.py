"""Pose-graph optimisation: robust Gauss-Newton with sparse normal equations."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import bsr_matrix, csc_matrix, csr_matrix, identity
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import SuperLU, splu
from scipy.spatial.transform import Rotation
from scipy.special import chdtri

from ssl_slam.core.graph.factors import NO_FACTORS
from ssl_slam.core.graph.plane_factors import linearised_planes
from ssl_slam.core.registration.registration import CONVERGED, MAX_STEPS

DAMPING = 1e-6  # holds a direction that no factor constrains
INLIER_CHI2 = chdtri(6, 0.01)  # A factor with an honest covariance exceeds this once in 100.


def optimised(
    poses: np.ndarray, factors: np.ndarray, free: np.ndarray, planes: np.ndarray = NO_FACTORS
) -> np.ndarray:
    """(n, 4, 4) poses, with those at the `free` indices moved to minimise Σ ρ(eᵀ Ω e).

    Each step solves (Σ w JᵀΩJ) δξ = −Σ w JᵀΩe (Grisetti et al., 2010). ρ is Huber's kernel, whose
    weight is w = min(1, √(INLIER_CHI2 / eᵀΩe)). It is convex, so it bounds a bad factor's pull
    without switching off a true loop closure, whose error is large at first. `planes` are more
    factors, of the kind PLANE_FACTOR.
    """
    poses, is_free = poses.copy(), np.zeros(len(poses), bool)
    is_free[free] = True
    factors, planes = (f[is_free[f["older"]] | is_free[f["newer"]]] for f in (factors, planes))
    if not len(factors):
        return poses
    ends = np.column_stack([np.append(factors[end], planes[end]) for end in ("older", "newer")])
    # A large graph's steps are dear. Its poses are put in order once, and where the χ² of a step is
    # judged, the mean over them stands for the sum.
    if is_large := len(free) > 400:
        free = free[_elimination_order(_slots(free, len(poses))[ends], len(free))]
    assembly = _Assembly(_slots(free, len(poses))[ends], len(free))
    least_chi2 = CONVERGED**2 * (len(free) if is_large else 1)
    for _ in range(MAX_STEPS):
        matrix, gradient = assembly.summed(_terms(poses, factors, planes))
        step = -_solve(matrix, gradient, is_large)
        moves = np.tile(np.eye(4), (len(free), 1, 1))
        moves[:, :3, :3] = Rotation.from_rotvec(step[:, 3:]).as_matrix()
        moves[:, :3, 3] = step[:, :3]
        poses[free] = poses[free] @ moves
        # The next would be about its square. Or this one was under 1% of the poses' own σ.
        if np.abs(step).max() < CONVERGED or -step.ravel() @ gradient < least_chi2:
            break
    return poses


def linearised(poses: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each factor's error e = log(T_older_newer⁻¹ T_older⁻¹ T_newer), and its (6, 12) Jacobian.

    Under T ← T exp(δξ^), that is Jᵣ⁻¹(e) [−Ad(T_newer⁻¹ T_older), I] (Solà et al., 2018).
    """
    T_newer_older = np.linalg.solve(poses[factors["newer"]], poses[factors["older"]])
    undone = T_newer_older @ factors["T_older_newer"]  # exp(e)⁻¹
    turn = -Rotation.from_matrix(undone[:, :3, :3]).as_rotvec()
    shift = -np.einsum("nji,nj->ni", undone[:, :3, :3], undone[:, :3, 3])
    # Errors end up small, so the series of the logarithm and of Jᵣ⁻¹ are cut short.
    K = _hats(turn)
    travel = ((np.eye(3) - K / 2 + K @ K / 12) @ shift[:, :, None])[..., 0]
    J_newer = np.eye(6) + _blocks(K, _hats(travel)) / 2
    R, t = T_newer_older[:, :3, :3], T_newer_older[:, :3, 3]
    J_older = -J_newer @ _blocks(R, _hats(t) @ R)
    return np.hstack([travel, turn]), np.concatenate([J_older, J_newer], axis=2)


def _terms(
    poses: np.ndarray, factors: np.ndarray, planes: np.ndarray, batch: int = 1024
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """`_weighted` of all factors in turn, in batches that stay in the CPU's cache."""
    for linearise, every in (linearised, factors), (linearised_planes, planes):
        for start in range(0, len(every), batch):
            some = every[start : start + batch]
            yield _weighted(*linearise(poses, some), some["information"])


def _slots(free: np.ndarray, count: int) -> np.ndarray:
    """Each pose's index among the free ones, or −1."""
    slots = np.full(count, -1)
    slots[free] = np.arange(len(free))
    return slots


def _weighted(
    errors: np.ndarray, J: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each factor's w JᵀΩJ and w JᵀΩe."""
    chi2 = np.einsum("ni,nij,nj->n", errors, information, errors)
    weights = np.sqrt(INLIER_CHI2 / np.maximum(chi2, INLIER_CHI2))
    weighted = weights[:, None, None] * J.swapaxes(1, 2) @ information
    return weighted @ J, (weighted @ errors[:, :, None])[..., 0]


class _Assembly:
    """Sums the factors' blocks into the normal equations. Each step's have the same pattern."""

    def __init__(self, ends: np.ndarray, count: int) -> None:
        """`ends` are (n, 2) indices among `count` free poses, and negative for a fixed one."""
        rows, columns = (
            each.ravel() for each in np.broadcast_arrays(ends[:, :, None], ends[:, None])
        )
        self._ends, self._count = ends.ravel(), count
        used = np.flatnonzero((rows >= 0) & (columns >= 0))
        keys = np.append(np.arange(count) * (count + 1), rows[used] * count + columns[used])
        keys, places = np.unique(keys, return_inverse=True)
        self._diagonal = places[:count]
        self._sum = csr_matrix((np.ones(len(used)), (places[count:], used)), (len(keys), len(rows)))
        self._pattern = keys % count, keys.searchsorted(count * np.arange(count + 1))

    def summed(
        self, terms: Iterable[tuple[np.ndarray, np.ndarray]]
    ) -> tuple[csc_matrix, np.ndarray]:
        """The damped matrix and the gradient, of the factors' (12, 12) and (12,) blocks."""
        count, done = len(self._ends) // 2, 0
        H, b = np.empty((count, 2, 2, 6, 6)), np.empty((count, 12))
        for its_H, its_b in terms:
            some = slice(done, done := done + len(its_b))
            H[some], b[some] = its_H.reshape(-1, 2, 6, 2, 6).swapaxes(2, 3), its_b
        blocks = (self._sum @ H.reshape(-1, 36)).reshape(-1, 6, 6)
        # A chain of thousands of poses bends so easily that the full damping would stiffen it.
        blocks[self._diagonal] += DAMPING * np.clip((400 / self._count) ** 2, 1e-3, 1) * np.eye(6)
        # It is symmetric, so its rows serve as its columns.
        matrix = bsr_matrix((blocks, *self._pattern), (6 * self._count,) * 2).tocsr().T
        used = self._ends >= 0
        unknowns = (6 * self._ends[used, None] + np.arange(6)).ravel()
        return matrix, np.bincount(unknowns, b.reshape(-1, 6)[used].ravel(), 6 * self._count)


def _elimination_order(ends: np.ndarray, count: int) -> np.ndarray:
    """That which keeps the factorisation sparse, found on the graph's own Laplacian."""
    a, b = ends[(ends >= 0).all(axis=1)].T
    links = csc_matrix((np.ones(len(a)), (a, b)), (count, count))
    definite = csc_matrix(laplacian(links + links.T) + identity(count))
    return np.argsort(_factorised(definite).perm_c)


def _solve(matrix: csc_matrix, gradient: np.ndarray, is_ordered: bool) -> np.ndarray:
    """The twists that solve the normal equations. Their unknowns may be in elimination order."""
    if is_ordered:
        lu = splu(matrix, "NATURAL", 0.0, relax=1, panel_size=3, options={"SymmetricMode": True})
    else:
        lu = _factorised(matrix)
    return np.asarray(lu.solve(gradient).reshape(-1, 6))


def _factorised(matrix: csc_matrix) -> SuperLU:
    # It is positive definite, so needs no pivoting, and its symmetry tells the best order.
    # That takes quadratic time if an anchor makes a row dense, whereas COLAMD sets such rows aside.
    has_dense_row = np.diff(matrix.indptr).max() > 10 * np.sqrt(matrix.shape[0])
    return splu(
        matrix, "COLAMD" if has_dense_row else "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
    )


def _hats(vectors: np.ndarray) -> np.ndarray:
    hats = np.zeros((len(vectors), 3, 3))
    hats[:, [2, 0, 1], [1, 2, 0]] = vectors
    return hats - hats.swapaxes(1, 2)


def _blocks(diagonal: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """[[diagonal, corner], [0, diagonal]], which is the shape of an adjoint."""
    blocks = np.zeros((len(corner), 6, 6))
    blocks[:, :3, :3] = blocks[:, 3:, 3:] = diagonal
    blocks[:, :3, 3:] = corner
    return blocks
