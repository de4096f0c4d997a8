"""Pose-graph optimisation: robust Gauss-Newton with sparse normal equations."""

import numpy as np
from scipy.sparse import bsr_matrix, csc_matrix, csr_matrix
from scipy.sparse.linalg import splu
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
    poses, slot = poses.copy(), np.full(len(poses), -1)
    slot[free] = np.arange(len(free))
    factors, planes = (
        f[(slot[f["older"]] >= 0) | (slot[f["newer"]] >= 0)] for f in (factors, planes)
    )
    ends = np.column_stack(
        [slot[np.append(factors[end], planes[end])] for end in ("older", "newer")]
    )
    if not len(factors):
        return poses
    assembly = _Assembly(ends, len(free))
    # A step's χ² is a sum over the poses. A large graph's steps are dear, so there the mean counts.
    least_chi2 = CONVERGED**2 * (len(free) if len(free) > 400 else 1)
    for _ in range(MAX_STEPS):
        blocks = [_weighted(*linearised(poses, factors), factors["information"])]
        if len(planes):
            blocks.append(_weighted(*linearised_planes(poses, planes), planes["information"]))
        H, b = map(np.concatenate, zip(*blocks, strict=True))
        step = -_solve(assembly.matrix(H), gradient := assembly.vector(b))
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
    E = np.linalg.inv(T_newer_older @ factors["T_older_newer"])
    turn, shift = Rotation.from_matrix(E[:, :3, :3]).as_rotvec(), E[:, :3, 3]
    # Errors end up small, so the series of the logarithm and of Jᵣ⁻¹ are cut short.
    K = _hats(turn)
    travel = ((np.eye(3) - K / 2 + K @ K / 12) @ shift[:, :, None])[..., 0]
    J_newer = np.eye(6) + _blocks(K, _hats(travel)) / 2
    R, t = T_newer_older[:, :3, :3], T_newer_older[:, :3, 3]
    J_older = -J_newer @ _blocks(R, _hats(t) @ R)
    return np.hstack([travel, turn]), np.concatenate([J_older, J_newer], axis=2)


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

    def matrix(self, H: np.ndarray) -> csc_matrix:
        """Of the factors' (12, 12) blocks, with damping."""
        blocks = (self._sum @ H.reshape(-1, 2, 6, 2, 6).swapaxes(2, 3).reshape(-1, 36)).reshape(
            -1, 6, 6
        )
        # A chain of thousands of poses bends so easily that the full damping would stiffen it.
        blocks[self._diagonal] += DAMPING * np.clip((400 / self._count) ** 2, 1e-3, 1) * np.eye(6)
        # It is symmetric, so its rows serve as its columns.
        return bsr_matrix((blocks, *self._pattern), (6 * self._count,) * 2).tocsr().T

    def vector(self, b: np.ndarray) -> np.ndarray:
        """Of the factors' (12,) blocks."""
        used = self._ends >= 0
        unknowns = 6 * self._ends[used, None] + np.arange(6)
        return np.bincount(unknowns.ravel(), b.reshape(-1, 6)[used].ravel(), 6 * self._count)


def _solve(matrix: csc_matrix, gradient: np.ndarray) -> np.ndarray:
    """The twists that solve the normal equations."""
    # It is positive definite, so needs no pivoting, and its symmetry tells the best order.
    # That takes quadratic time if an anchor makes a row dense, whereas COLAMD sets such rows aside.
    has_dense_row = np.diff(matrix.indptr).max() > 10 * np.sqrt(len(gradient))
    lu = splu(
        matrix, "COLAMD" if has_dense_row else "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
    )
    return lu.solve(gradient).reshape(-1, 6)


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
