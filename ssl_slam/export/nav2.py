"""The 2-D map as Nav2's map server loads it: a grey image, and a YAML file that places it."""

import numpy as np
import yaml

from ssl_slam.core.mapping.floor_plan import FREE, OCCUPIED, FloorPlan

BLACK, GREY, WHITE = 0, 205, 254


def encode_pgm(plan: FloorPlan) -> bytes:
    """The image, whose first row is the greatest y."""
    cells = plan.cells[::-1]
    pixels = np.full(cells.shape, GREY, np.uint8)
    pixels[cells == FREE], pixels[cells == OCCUPIED] = WHITE, BLACK
    return f"P5\n{cells.shape[1]} {cells.shape[0]}\n255\n".encode() + pixels.tobytes()


def encode_yaml(plan: FloorPlan, image: str) -> bytes:
    """The description of the image of that name, which lies beside it."""
    x, y, _ = plan.corner.round(9).tolist()
    entries = {
        "image": image,
        "mode": "trinary",
        "resolution": float(plan.resolution),
        "origin": [x, y, 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        # GREY reads as 0.19608, so the common 0.25 would turn the unknown into free space.
        "free_thresh": 0.196,
    }
    return yaml.safe_dump(entries, sort_keys=False, default_flow_style=None).encode()
