import runpy

import pytest
from recordings import ROOT

from ssl_slam.config import Config, load_config
from ssl_slam.core.errors import InputError


@pytest.mark.parametrize(
    "text",
    [
        "mapping:\n  resolution: 0.1",
        "mapping.resolution: 1e-1",
        "/**:\n  ros__parameters:\n    use_sim_time: true\n    mapping: {resolution: 0.1}",
        "robot:\n  mapping_node:\n    ros__parameters:\n      mapping.resolution: 0.1",
        "mapping:\r\n\tresolution:\t0.1\r\nodometry:\r\n",
        "renamed:\n  ros__parameters:\n    mapping.resolution: 0.1",
    ],
)
def test_each_form_of_file_is_read_and_settings_win(tmp_path, text):
    file = tmp_path / "config.yaml"
    file.write_text(text)

    assert load_config(file).mapping.resolution == 0.1
    assert load_config(file).odometry == Config().odometry
    assert load_config(file, ["mapping.resolution = 0.2"]).mapping.resolution == 0.2


def test_other_packages_sections_are_ignored_but_a_near_miss_is_not(tmp_path):
    file = tmp_path / "config.yaml"
    theirs = "amcl: {ros__parameters: {base_frame: theirs, sensor.model: beam, alphas: [1]}}\n"
    file.write_text(theirs + "/**: {ros__parameters: {robot_radius: 1}}", "utf-16")
    assert load_config(file) == Config()

    file.write_text(theirs + "/**: {ros__parameters: {maping.resolution: 1}}")
    with pytest.raises(InputError, match=r"nearest is mapping\.resolution"):
        load_config(file)


def test_every_default_can_be_given_as_a_setting():
    settings = [f"{name}={spec.default}" for name, spec in Config().specs().items()]

    assert load_config(settings=settings) == Config()


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("maping.resolutoin=0.1", "nearest is mapping.resolution"),
        ("resolution=0.1", "nearest is mapping.resolution"),
        ("mapping.resolution", "NAME=VALUE"),
        ("mapping.resolution=fine", "mapping.resolution is 'fine'. Set it to a number"),
        ("mapping.resolution=-1", "mapping.resolution .* out of range"),
        ("mapping.clearing_range=20 mapping.resolution=0.01", "limit of 1000 times"),
        ("mapping.resolution=nan", "out of range"),
    ],
)
def test_a_bad_setting_is_refused_by_name(setting, complaint):
    with pytest.raises(InputError, match=complaint):
        load_config(settings=setting.split())


@pytest.mark.parametrize(
    "content",
    [None, b"a: [", b"- 1", b"\xff\x00\x01", b"mapping: 3", b"a: &a {b: *a}", b"a: 2020-13-45"],
)
def test_a_bad_file_is_refused_in_one_line(tmp_path, content):
    if content:
        (tmp_path / "config.yaml").write_bytes(content)

    with pytest.raises(InputError, match=r"\A.+\Z"):
        load_config(tmp_path / "config.yaml")


def test_the_table_in_the_docs_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "parameters.py"))

    assert script["PAGE"].read_text("utf-8") == script["current_page"](), "run `make parameters`"
