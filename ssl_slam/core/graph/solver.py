"""Gauss-Newton over many poses at once, with sparse normal equations."""

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

MOST_STEPS = 15
SETTLED = 0.01  # m or rad: a step this small leaves only its square to be done
DAMPING = 1e-6  # holds a direction that no edge speaks of


def optimised(poses: np.ndarray, edges: np.ndarray, free: np.ndarray) -> np.ndarray:
    """(n, 4, 4) poses, with those at the `free` indices moved to where the edges agree best.

    It minimises the sum of eᵀ·information·e, where e = log(T_older_newer⁻¹ · T_older⁻¹ · T_newer).
    """
    poses, slot = poses.copy(), np.full(len(poses), -1)
    slot[free] = np.arange(len(free))
    edges = edges[(slot[edges["older"]] >= 0) | (slot[edges["newer"]] >= 0)]
    ends = np.column_stack([slot[edges["older"]], slot[edges["newer"]]])
    unknowns = (6 * ends[:, :, None] + np.arange(6)).reshape(-1, 12)  # negative for a fixed pose
    for _ in range(MOST_STEPS if len(edges) else 0):
        errors, J = linearised(poses, edges)
        weighted = J.swapaxes(1, 2) @ edges["information"]
        step = -_solve(weighted @ J, (weighted @ errors[:, :, None])[..., 0], unknowns, len(free))
        moves = np.tile(np.eye(4), (len(free), 1, 1))
        moves[:, :3, :3] = Rotation.from_rotvec(step[:, 3:]).as_matrix()
        moves[:, :3, 3] = step[:, :3]
        poses[free] = poses[free] @ moves
        if np.abs(step).max() < SETTLED:
            break
    return poses


def linearised(poses: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's error, and its (6, 12) Jacobian under T ← T·exp(δξ^), the older pose's first."""
    T_newer_older = np.linalg.solve(poses[edges["newer"]], poses[edges["older"]])
    E = np.linalg.inv(T_newer_older @ edges["T_older_newer"])
    turn, shift = Rotation.from_matrix(E[:, :3, :3]).as_rotvec(), E[:, :3, 3]
    # Errors end up small, so the logarithm's series and its derivative's are cut short.
    K = _hats(turn)
    travel = ((np.eye(3) - K / 2 + K @ K / 12) @ shift[:, :, None])[..., 0]
    J_newer = np.eye(6) + _blocks(K, _hats(travel)) / 2
    R, t = T_newer_older[:, :3, :3], T_newer_older[:, :3, 3]
    J_older = -J_newer @ _blocks(R, _hats(t) @ R)
    return np.hstack([travel, turn]), np.concatenate([J_older, J_newer], axis=2)


def _solve(H: np.ndarray, b: np.ndarray, unknowns: np.ndarray, count: int) -> np.ndarray:
    """Add up the edges' (12, 12) and (12,) parts, and give a step for each of `count` poses."""
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
    used, diagonal = (rows >= 0) & (columns >= 0), np.arange(6 * count)
    places = np.append(rows[used], diagonal), np.append(columns[used], diagonal)
    matrix = csc_matrix((np.append(H[used], np.full(6 * count, DAMPING)), places))
    # It is positive definite, so needs no pivoting, and its symmetry tells the best order.
    factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    gradient = np.bincount(unknowns[unknowns >= 0], b[unknowns >= 0], 6 * count)
    return factors.solve(gradient).reshape(-1, 6)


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
