"""The benchmark of a site's saved map, at the size of a few views."""

from benchmarks import site_saved
from ssl_slam.evaluation import poses_of
from ssl_slam.export import saved_map
from ssl_slam.sim.simulation import Simulation


def test_a_short_site_is_saved_opened_and_localized_in(tmp_path, monkeypatch):
    monkeypatch.setattr(saved_map, "LARGE", 1000)
    alike, distinct = (Simulation(name, "qvga", seconds=0.1) for name in ("room", "warehouse"))
    saving = site_saved.save(tmp_path, alike, 3, distinct)
    T_map_start = saving.T_map_scene @ distinct.scene.path.pose(0)
    found = site_saved.start(tmp_path, list(distinct), T_map_start, is_trusted=True)

    assert site_saved.is_near(found.T_map_sensor, saving.T_map_scene @ poses_of(distinct.truth)[-1])
    assert min(*saving[:3], *found[:2]) > 0
