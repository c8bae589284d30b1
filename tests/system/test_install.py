"""Installed away from the checkout, with only the dependencies that the project declares."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import grimp
import pytest

from tests.support.samples import plan
from tests.support.servers import ROOT, Daemon, environment, program

OURS = ("engine", "monitor", "precede")


def call(*command, cwd, **settings):
    env = environment(**settings)
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=env)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def check_the_rig_client_alone(wheel, folder):
    """With the packages that docs/rigs.md lists."""
    pip, python = folder / "env/bin/pip", folder / "env/bin/python"
    needed = re.search(r"pip install (paho.*)", (ROOT / "docs/rigs.md").read_text())[1].split()
    call(pip, "install", "--no-compile", "--no-deps", wheel, cwd=folder)
    call(pip, "install", "--no-compile", *needed, cwd=folder)
    daemon = Daemon(folder, db=str(folder / "rig.db")).start()
    try:
        daemon.create(plan())
        script = (
            f"from precede import Rig\nwith Rig('fluid', 'small', '{daemon.broker_url()}') as rig:"
            "\n    rig.failure('old', 'A1', 1)\n    assert rig.flush(60)"
        )
        call(python, "-c", script, cwd=folder)
        assert daemon.get("fluid")["failures"] == {"old": 1, "new": 0}
    finally:
        daemon.kill()
    call(pip, "uninstall", "--yes", "precede", cwd=folder)


def test_every_library_that_is_imported_is_declared():
    def normal(name):
        return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {*map(normal, project["dependencies"] + project["optional-dependencies"]["notify"])}
    graph = grimp.build_graph(*OURS, include_external_packages=True, cache_dir=None)
    imported = {module.split(".")[0] for module in graph.modules} - {
        *OURS,
        *sys.stdlib_module_names,
    }
    providers = packages_distributions()
    assert [name for name in imported if declared.isdisjoint(map(normal, providers[name]))] == []


@pytest.mark.timeout(480)
def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    source, scripts, git = tmp_path / "source", tmp_path / "env/bin", program("git")
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "dist", "*.db*")
    )
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "test"]):
        call(git, *step, cwd=source)
    call(sys.executable, "-m", "build", "--outdir", tmp_path, cwd=source)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as contents:
        folders = {name.split("/")[0] for name in contents.namelist() if ".dist-info" not in name}
    assert folders == {"engine", "monitor", "precede"}

    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    check_the_rig_client_alone(wheel, tmp_path)
    for package in (wheel, f"git+{source.as_uri()}"):
        call(scripts / "pip", "install", "--no-compile", package, cwd=tmp_path)
        free = ["--http", "127.0.0.1:0", "--listen", "127.0.0.1:0"]
        told = json.loads(
            call(scripts / "precede", "demo", "--exit", "--json", *free, cwd=tmp_path)
        )
        assert [(d["verdict"], d["age"]) for d in told["decisions"]] == [
            ("reject", 1.08),
            ("reject", 412),
            ("reject", 312),
        ]
        if package == wheel:
            shutil.copytree(ROOT / "examples", tmp_path / "examples")
            daemon = Daemon(tmp_path).start()
            try:
                settings = {"PRECEDE_URL": daemon.url}
                page = ROOT / "docs/python.md"
                said = call(
                    scripts / "python", "-m", "doctest", "-v", page, cwd=tmp_path, **settings
                )
            finally:
                daemon.kill()
            assert "Test passed" in said and "\n0 passed" not in said
        call(scripts / "pip", "uninstall", "--yes", "precede", cwd=tmp_path)
