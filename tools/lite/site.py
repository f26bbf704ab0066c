"""Write ``lite/``: JupyterLite, the student's notebooks, and the settings that add mvlib."""

import hashlib
import json
import shutil
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from string import Template
from typing import Any

import nbformat

from tools.book import BookError
from tools.course.editions import archive, read_edition
from tools.course.page import as_json
from tools.lite import pyodide
from tools.lite.shell import APPS, shell
from tools.lite.wheels import wheels

HERE = Path(__file__).parent
KERNEL = "@jupyterlite/pyodide-kernel-extension:kernel"

STORAGE = "mvlib book"
"""The browser's database of the student's files. A change of this name would hide their work."""

MEGABYTES = 55
"""What a first visit loads, without compression. A browser test holds this to within a tenth."""

AUTOSAVE = 2
"""Seconds between saves of a notebook that has changed."""

REPLACED = [
    "@jupyterlite/services-extension:default-drive",
    "@jupyterlite/application-extension:download",
    "@jupyterlite/application-extension:opener",
]
"""JupyterLite's plugins whose jobs the extension does."""

# Pyodide resolves a wheel's address from the kernel's script, which is in extensions/@*/*/static.
FROM_KERNEL = "../../../../"


def write_lite(site: Path, cache: Path, local: pyodide.LocalCopy | None) -> None:
    """Give a built site a new ``lite/``, which holds the files of its student edition."""
    folder, edition = site / "lite", read_edition(archive(site, "student"))
    packages = wheels({name: edition[name] for name in edition if name.endswith(".whl")})
    files = {name: edition[name] for name in edition if name.endswith(".md")}
    del files["README.md"]  # how to install
    versions = {}
    for name in edition:
        if name.endswith(".ipynb"):
            files[name], versions[name] = _for_the_browser(edition[name])

    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(shell(cache), folder)
    if local:
        local.copy_to(folder / "static" / "pyodide")
    settings = json.loads((folder / "jupyter-lite.json").read_bytes())
    config, extension = settings["jupyter-config-data"], _add_extension(folder)
    _configure_python(config, extension, list(packages), local is not None)
    _configure_pages(config, extension, versions)
    written = packages | {f"files/{name}": content for name, content in files.items()}
    written["api/contents/all.json"] = json.dumps(_listing(files)).encode()
    written["jupyter-lite.json"] = json.dumps(settings).encode()
    for name, content in written.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def with_lite(site: Path, copy: Path, local: pyodide.LocalCopy | None) -> Path:
    """A copy of a built site that loads this Pyodide, whichever the site itself was built for."""
    if not archive(site, "student").exists():
        raise BookError(f"There is no site in {site}. Run `make book` first.")
    shutil.copytree(site, copy, ignore=shutil.ignore_patterns("lite"))
    write_lite(copy, site.parent / "lite", local)
    return copy


def _for_the_browser(student: bytes) -> tuple[bytes, str]:
    """A student's notebook with a word on the browser in place of its set-up, and its version."""
    cells = nbformat.reads(student.decode(), as_version=4).cells
    cells = [cell for cell in cells if "set-up" not in cell.metadata.get("tags", ())]
    version = hashlib.sha256(repr([cell.source for cell in cells]).encode()).hexdigest()[:16]
    opening = Template((HERE / "opening.md").read_text("utf-8")).substitute(size=MEGABYTES)
    kernel = {"name": "python", "display_name": "Python (Pyodide)", "language": "python"}
    text = as_json(
        [nbformat.v4.new_markdown_cell(opening.strip()), *cells],
        kernelspec=kernel,
        book_version=version,
    )
    return text.encode(), version


def _add_extension(folder: Path) -> str:
    """Copy the extension, and return the name of its folder. That changes with it, for caches."""
    sources = [path.read_bytes() for path in sorted((HERE / "extension").iterdir())]
    name = hashlib.sha256(repr(sources).encode()).hexdigest()[:16]
    shutil.copytree(HERE / "extension", folder / "extensions" / "book" / name)
    head = (HERE / "head.html").read_text("utf-8")
    for app in APPS:
        page = folder / app / "index.html"
        page.write_text(page.read_text("utf-8").replace("<script>", f"{head}<script>", 1), "utf-8")
    return name


def _configure_python(
    config: dict[str, Any], extension: str, packages: list[str], local: bool
) -> None:
    config["litePluginSettings"][KERNEL] |= {
        "pyodideUrl": f"./extensions/book/{extension}/loader.js",
        "disablePyPIFallback": local,
        "loadPyodideOptions": {
            "indexURL": "./static/pyodide/" if local else pyodide.PUBLIC,
            "packages": [*pyodide.PACKAGES, *(FROM_KERNEL + path for path in packages)],
        },
    }


def _configure_pages(config: dict[str, Any], extension: str, versions: dict[str, str]) -> None:
    config["federated_extensions"].append(
        {"name": "book", "load": f"{extension}/book.js", "extension": "./extension"}
    )
    # A narrow toolbar hides its last buttons.
    buttons = [
        {"name": "download", "command": "docmanager:download", "rank": 1},
        {"name": "fresh-copy", "command": "book:fresh-copy", "rank": 2},
    ]
    file_menu = {"id": "jp-mainmenu-file", "items": [{"command": "docmanager:download", "rank": 6}]}
    config |= {
        "appUrl": "./tree",
        "bookCoursePackUrl": f"./../{archive(Path(), 'student').as_posix()}",
        "bookVersions": versions,
        "contentsStorageName": STORAGE,
        # "Last Checkpoint" would seem to say when the notebook was last saved.
        "disabledExtensions": ["@jupyter-notebook/notebook-extension:checkpoints", *REPLACED],
        "exposeAppInBrowser": True,  # for the tests and the benchmark
        "settingsOverrides": {
            "@jupyterlab/docmanager-extension:plugin": {"autosaveInterval": AUTOSAVE},
            # A file whose name starts with a dot would seem to be lost.
            "@jupyterlab/filebrowser-extension:browser": {"showHiddenFiles": True},
            "@jupyterlab/mainmenu-extension:plugin": {"menus": [file_menu]},
            "@jupyterlab/apputils-extension:themes": {"adaptive-theme": True},
            "@jupyterlab/notebook-extension:tracker": {"autoStartDefaultKernel": True},
            "@jupyterlab/notebook-extension:panel": {"toolbar": buttons},
        },
    }


def _listing(files: Mapping[str, bytes]) -> dict[str, Any]:
    """The files as a directory of Jupyter's contents API."""
    now = datetime.now(UTC).isoformat()
    entries = [
        {
            "name": name,
            "path": name,
            "type": "notebook" if name.endswith(".ipynb") else "file",
            "size": len(content),
            "created": now,
            "last_modified": now,
            "writable": True,
        }
        | dict.fromkeys(["content", "format", "mimetype"])
        for name, content in sorted(files.items())
    ]
    return {"name": "", "path": "", "type": "directory", "content": entries}
