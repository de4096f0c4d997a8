import os
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from recordings import ROOT

from ssl_slam import __version__


def test_package_xml_has_the_packages_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == __version__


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
    assert (site / "share/ament_index/resource_index/packages/ssl_slam").is_file()
    environment = os.environ | {"PYTHONPATH": str(site)}
    command = [site / "bin" / "ssl-slam", "--version"]
    assert __version__ in subprocess.check_output(command, cwd=site, env=environment, text=True)
