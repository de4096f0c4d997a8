"""PLY and PCD files of random layouts, written without the project's own code."""

import struct

import numpy as np

PLY_FORMATS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
PCD_FORMATS = ("ascii", "binary", "binary_compressed")
PLY_TYPES = {"B": "uchar", "h": "int16", "I": "uint", "f": "float", "d": "float64"}
PCD_TYPES = {"B": "U", "h": "I", "I": "U", "f": "F", "d": "F"}


def view(seed, count=24):
    """Points in front of an optical frame, and their colours."""
    rng = np.random.default_rng(seed)
    rays = np.c_[rng.uniform(-0.6, 0.6, (count, 2)), np.ones(count)]
    points = (rays * rng.uniform(1, 3, (count, 1))).astype(np.float32)
    return points, rng.integers(0, 256, (count, 3), dtype=np.uint8)


def ply(points, colors, form, rng):
    """With properties in any order, perhaps a list among them, and elements on either side."""
    order = PLY_FORMATS[form]
    columns = [(name, rng.choice("fd"), points[:, i].tolist()) for i, name in enumerate("xyz")]
    columns += [(n, "B", colors[:, i].tolist()) for i, n in enumerate(("red", "green", "blue"))]
    columns += [(f"extra{i}", rng.choice("BhIfd"), [7] * len(points)) for i in range(2)]
    if rng.random() < 0.3:
        columns.append(("seen_by", "list", [[5] * rng.randrange(3) for _ in points]))
    rng.shuffle(columns)
    face = "face", [("vertex_indices", "list", [[0, 1, 2], [0, 1, 2, 3]])]
    elements = [("vertex", columns), face, ("camera", [("focal", "f", [1.5])])]
    rng.shuffle(elements)

    header, body = ["ply", f"format {form} 1.0", "comment café"], b""
    for name, properties in elements:
        header.append(f"element {name} {len(properties[0][2])}")
        header += [f"property {PLY_TYPES.get(c, 'list uchar int')} {n}" for n, c, _ in properties]
        for row in zip(*(values for *_, values in properties), strict=True):
            codes, cells = "", []
            for (_, code, _), value in zip(properties, row, strict=True):
                codes += f"B{len(value)}i" if code == "list" else code
                cells += [len(value), *value] if code == "list" else [value]
            body += _line(cells) if form == "ascii" else struct.pack(order + codes, *cells)
    return rng.choice(["\n", "\r\n"]).join([*header, "end_header", ""]).encode() + body


def pcd(points, colors, form, rng, viewpoint=(0, 0, 0, 1, 0, 0, 0), height=1):
    """With fields in any order, one that repeats, and colour as an integer or a float."""
    packed = (colors.astype("<u4") << [16, 8, 0]).sum(axis=1).astype("<u4")
    fields = [(n, points[:, [i]].astype(rng.choice("fd"))) for i, n in enumerate("xyz")]
    fields += [("rgb", packed.view(rng.choice("If"))[:, None])]
    fields += [("_", np.ones((len(points), 3), "B")), ("bins", np.ones((len(points), 2), "h"))]
    rng.shuffle(fields)
    header = {
        "# .PCD": ["v0.7"],
        "FIELDS": [name for name, _ in fields],
        "SIZE": [values.itemsize for _, values in fields],
        "TYPE": [PCD_TYPES[values.dtype.char] for _, values in fields],
        "COUNT": [values.shape[1] for _, values in fields],
        "WIDTH": [len(points) // height],
        "HEIGHT": [height],
        "VIEWPOINT": viewpoint,
        "POINTS": [len(points)],
        "DATA": [form],
    }
    rows = list(zip(*(values for _, values in fields), strict=True))
    if form == "ascii":
        body = b"".join(_line(cell for part in row for cell in part.tolist()) for row in rows)
    elif form == "binary":
        body = b"".join(part.tobytes() for row in rows for part in row)
    else:
        plain = b"".join(values.tobytes() for name, values in fields if name != "_")
        body = struct.pack("<II", len(data := lzf(plain)), len(plain)) + data
    return b"".join(_line([key, *values]) for key, values in header.items()) + body


def lzf(data):
    """Greedy, and slow."""
    out, at = b"", 0
    while at < len(data):
        start, length = data.rfind(data[at : at + 3], max(at - 8192, 0), at + 2), 0
        while 0 <= start < at < len(data) - length and length < 264:
            if data[start + length] != data[at + length]:
                break
            length += 1
        if length < 3:
            run = data[at : at + 1 + at % 5]
            out, at = out + bytes([len(run) - 1]) + run, at + len(run)
        else:
            high, low = divmod(at - start - 1, 256)
            more = [length - 9] if length >= 9 else []
            out, at = out + bytes([min(length - 2, 7) * 32 + high, *more, low]), at + length
    return out


def _line(cells):
    return " ".join(map(str, cells)).encode() + b"\n"
