import random

import pytest

from ssl_slam.core.errors import InputError
from ssl_slam.text import content_lines, read_text, split_row

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, encoding):
    for rng in map(random.Random, range(40)):
        separator = rng.choice([" ", "   ", "\t", ",", ", ", " , ", ";"])
        point, quote = "." if "," in separator else rng.choice(".,"), rng.choice(["", '"'])
        name = rng.choice(["a/0.png", "café du coin/1, 2.png", "take #2/0.png"])
        rows = [([rng.uniform(-9, 9), rng.uniform(0, 2e9)], name) for _ in range(3)]
        lines = [rng.choice(["# a, b", "stamp path", ""])]
        for numbers, _ in rows:
            cells = [str(each).replace(".", point) for each in numbers]
            cells.append(quote + name.replace("/", rng.choice("/\\")) + quote)
            lines += [separator.join(cells) + rng.choice(["", " ", separator, " # why"]), ""]
        text = rng.choice(["\n", "\r\n", "\r"]).join(lines)
        (tmp_path / "table").write_bytes(text.encode(encoding))

        found = content_lines(read_text(tmp_path / "table"))
        assert [split_row(line, 2, with_path=True) for _, line in found] == rows


@pytest.mark.parametrize("line", ["1 2", "1 2 3 4", "1,5,2,5,3,5", "1,,3", "1 two 3"])
def test_a_row_of_other_cells_is_refused(line):
    with pytest.raises(ValueError):
        split_row(line, 3)


def test_a_file_over_the_limit_is_refused(tmp_path):
    (tmp_path / "table").write_text("12345")

    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "table", longest=4)
