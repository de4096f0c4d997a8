import shutil

import pytest
from recordings import ROOT

from ssl_slam.core.errors import InputError
from ssl_slam.export.saved_map import encode_map, folder_of, load_map


@pytest.mark.parametrize("name", ["map.yaml", "map.npz"])
def test_a_file_of_the_folder_names_the_map_with_its_journal(tmp_path, name):
    folder = shutil.copytree(ROOT / "test/data/map_v2_journal", tmp_path / "map")
    (folder / "map.yaml").write_text("image: map.pgm\n")
    assert encode_map(load_map(folder / name)) == encode_map(load_map(folder))
    assert folder_of(folder / name) == folder_of(folder) == folder


def test_a_lone_or_missing_yaml_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"map\.yaml does not exist"):
        load_map(tmp_path / "map.yaml")
    (tmp_path / "map.yaml").write_text("image: map.pgm\n")
    with pytest.raises(InputError, match=r"no map\.npz beside it.*ssl-slam run"):
        load_map(tmp_path / "map.yaml")
