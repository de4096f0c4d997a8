import numpy as np

from ssl_slam.core.geometry.surfaces import dominant_normals


def test_the_modes_come_commonest_first_and_zero_vectors_are_none():
    x, _, z = np.eye(3)
    normals = np.array([x] * 4 + [z] * 9 + [np.zeros(3)] * 5)
    np.testing.assert_allclose(dominant_normals(normals, 4), [z, x])
