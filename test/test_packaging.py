import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import requires
from xml.etree import ElementTree

import pytest
import yaml
from recordings import ROOT

from ssl_slam import __version__
from ssl_slam.config import Config


def test_package_xml_has_the_packages_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == __version__


def test_package_xml_names_all_that_is_imported():
    manifest = ElementTree.parse(ROOT / "package.xml")
    keys = {each.text for each in manifest.findall("exec_depend")}
    modules = {re.sub("^python3-", "", key).replace("tf2_ros_py", "tf2_ros") for key in keys}
    assert not any(key.endswith("-pip") for key in keys), "bloom refuses those"
    # docs/install.md installs rosbags with pip, which brings what rosbags requires.
    needs = (each for each in requires("rosbags") if "extra ==" not in each)
    modules |= {"rosbags"} | {re.match(r"\w+", each)[0].lower() for each in needs}
    files = [*ROOT.glob("ssl_slam/**/*.py"), *ROOT.glob("launch/*.py")]
    source = "\n".join(path.read_text("utf-8") for path in files)
    # What is optional is imported later, where it is needed.
    imported = set(re.findall(r"^(?:from|import) (\w+)", source, re.MULTILINE))
    outside = imported - sys.stdlib_module_names - {"ssl_slam", "pyrealsense2"}

    assert {name.lower() for name in outside} <= modules


def test_the_example_parameters_are_the_defaults():
    example = yaml.safe_load((ROOT / "config/ssl_slam.yaml").read_text("utf-8"))

    assert Config().updated(example["/**"]["ros__parameters"]) == Config()


def test_the_wheel_is_whole_and_puts_the_command_in_bin(tmp_path):
    pytest.importorskip("setuptools", minversion="70.1", reason="it builds wheels by itself")
    source, site = tmp_path / "source", tmp_path / "site"
    # Building leaves files behind, so a copy is built.
    litter = shutil.ignore_patterns(".*", "build", "install", "log", "out", "cache", "*.egg-info")
    shutil.copytree(ROOT, source, ignore=litter)
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--quiet"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", site, source]
    subprocess.run(pip, check=True)

    def modules(root):
        return {path.relative_to(root) for path in (root / "ssl_slam").rglob("*.py")}

    assert modules(site) == modules(source)
    assert (site / "share/ssl_slam/package.xml").is_file()
    for name in ["launch/demo.launch.py", "config/ssl_slam.yaml", "rviz/ssl_slam.rviz"]:
        assert (site / "share/ssl_slam" / name).is_file()
    assert (site / "ssl_slam/ros/dds/dds_network.xml").is_file()
    assert (site / "share/ament_index/resource_index/packages/ssl_slam").is_file()
    environment = os.environ | {"PYTHONPATH": str(site)}
    command = [site / "bin" / "ssl-slam", "--version"]
    assert __version__ in subprocess.check_output(command, cwd=site, env=environment, text=True)
