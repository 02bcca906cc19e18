"""Installs the package outside the checkout, and runs the README's example there."""

import re
import shutil
import subprocess
import sys
import venv

import pytest
from devcluster import PROJECT, dev_cluster

EXAMPLE = re.findall(r"```python\n(.*?)```", (PROJECT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[0]
PRINTED = re.findall(r"print\(.*\)  # (.*)", EXAMPLE)


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture(scope="module")
def example_cluster():
    with dev_cluster(PROJECT / "example.yaml") as cluster:
        yield cluster


def wheel(repository):
    # Builds the source distribution, and the wheel from that.
    run(sys.executable, "-m", "build", "--outdir", repository / "dist", repository / "clients/python")
    [file] = (repository / "dist").glob("*.whl")
    return file


def git_url(repository):
    git = ["git", "-C", repository, "-c", "user.name=Test", "-c", "user.email=test@example.com"]
    run(*git, "init", "--quiet")
    run(*git, "add", ".")
    run(*git, "commit", "--quiet", "--no-gpg-sign", "--message=Test")
    return f"git+{repository.as_uri()}#subdirectory=clients/python"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_readme_example_runs_from_an_installed_package(source, example_cluster, tmp_path):
    repository, python = tmp_path / "repository", tmp_path / "venv/bin/python"
    shutil.copytree(
        PROJECT, repository / "clients/python", ignore=shutil.ignore_patterns(".venv", "__pycache__", "*_cache")
    )
    venv.create(tmp_path / "venv", symlinks=True)
    run(sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile", source(repository))

    assert list(tmp_path.glob("venv/lib/*/site-packages/terrace/py.typed"))
    output = run(python, "-I", "-c", EXAMPLE, cwd=tmp_path, env=example_cluster.environment())
    assert output.splitlines() == PRINTED != []
