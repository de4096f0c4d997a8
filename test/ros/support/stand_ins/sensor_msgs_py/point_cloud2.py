"""The three functions that the nodes and their tests use, with the real ones' limits."""

import array

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured
from sensor_msgs.msg import PointCloud2

FORMATS = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"], start=1))


def _layout(fields, point_step=None):
    columns = []
    for field in fields:
        kind = np.dtype(FORMATS[field.datatype])
        assert field.count > 0, f"{field.name} has a count of 0"
        for i in range(field.count):
            name = field.name if field.count == 1 else f"{field.name}_{i}"
            columns.append((name, kind, field.offset + i * kind.itemsize))
    layout = dict(zip(["names", "formats", "offsets"], zip(*columns, strict=True), strict=True))
    return np.dtype(layout | ({"itemsize": point_step} if point_step else {}))


def create_cloud(header, fields, points):
    """`points` is a list of tuples, an array with a column a field, or a structured array."""
    layout = _layout(fields)
    if not isinstance(points, np.ndarray):
        points = np.array([tuple(point) for point in points], layout)
    elif points.dtype.names is None:
        points = unstructured_to_structured(points, layout)
    assert points.dtype == layout, "the array's dtype differs from the fields"
    assert points.ndim <= 2, "a cloud has one or two axes"
    # The real one takes the first axis for the width.
    width, height = (*points.shape, 1)[:2]
    data = array.array("B")
    data.frombytes(memoryview(points).cast("B"))
    return PointCloud2(
        header=header,
        fields=fields,
        width=width,
        height=height,
        point_step=layout.itemsize,
        row_step=layout.itemsize * width,
        data=data,
    )


def read_points(cloud, field_names=None, skip_nans=False, uvs=None, reshape_organized_cloud=False):
    """A structured array. Like the real one, it takes no notice of `row_step`."""
    layout = _layout(cloud.fields, cloud.point_step)
    points = np.ndarray(cloud.width * cloud.height, layout, cloud.data)
    if field_names is not None:
        assert set(field_names) <= set(layout.names), "the cloud lacks a field"
        points = points[list(field_names)]
    if cloud.is_bigendian:
        points = points.byteswap()
    if skip_nans and not cloud.is_dense:
        points = points[~np.any([np.isnan(points[name]) for name in points.dtype.names], axis=0)]
    if uvs is not None:
        points = points[np.array(list(uvs), int)]
    if reshape_organized_cloud and cloud.height > 1:
        points = points.reshape(cloud.width, cloud.height)
    return points


def read_points_numpy(
    cloud, field_names=None, skip_nans=False, uvs=None, reshape_organized_cloud=False
):
    """A plain array. On Humble even the fields that are not asked for must share one type."""
    assert len({field.datatype for field in cloud.fields}) == 1, "the fields differ in type"
    points = read_points(cloud, field_names, skip_nans, uvs, reshape_organized_cloud)
    return structured_to_unstructured(points)
