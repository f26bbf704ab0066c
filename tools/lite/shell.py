"""JupyterLite itself, with no notebooks in it. It takes seconds to build, so it is kept."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from tools.book import BookError

INSTALLED = ["@jupyterlite/pyodide-kernel-extension", "@jupyter-widgets/jupyterlab-manager"]
BUILT_FROM = ["jupyterlite-core", "jupyterlite-pyodide-kernel", "jupyterlab-widgets"]

# One notebook to a tab. JupyterLab would reopen earlier chapters, each with a Python of its own.
APPS = ["notebooks", "tree", "edit"]


def shell(cache: Path) -> Path:
    """The folder of the built application, under ``cache``."""
    sources = [Path(__file__).read_bytes(), *map(version, BUILT_FROM)]
    key = hashlib.sha256(repr(sources).encode()).hexdigest()[:16]
    if not (cache / key).exists():
        shutil.rmtree(cache, ignore_errors=True)
        cache.mkdir(parents=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            _build(Path(work)).rename(cache / key)
    return cache / key


def _build(work: Path) -> Path:
    installed = Path(sys.prefix, "share", "jupyter", "labextensions")
    options = {
        "apps": APPS,
        "federated_extensions": [str(installed / name) for name in INSTALLED],
        "ignore_sys_prefix": ["federated_extensions"],  # the others are for authors
        "no_sourcemaps": True,
        "no_unused_shared_packages": True,
        "output_dir": "site",
    }
    (work / "jupyter_lite_config.json").write_text(
        json.dumps({"LiteBuildConfig": options}), "utf-8"
    )
    done = subprocess.run(
        [sys.executable, "-m", "jupyterlite_core", "build"],
        cwd=work,
        env=os.environ | {"PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if done.returncode:
        raise BookError(f"JupyterLite did not build:\n{done.stdout}{done.stderr}")
    return work / "site"
