"""Python in the small course's site: its access to files, and downloads of it that fail."""

import shutil

import pytest
from playwright.sync_api import expect

from tests.book.lite_student import NAME, choose, focus, holding, stored
from tests.book.test_lite_python import PATIENCE, pytestmark  # noqa: F401
from tools.book.server import serving
from tools.lite import driver, pyodide
from tools.lite.site import with_lite


@pytest.fixture
def site(browser, built_course, tmp_path):
    """The folder of JupyterLite, and a function that opens a chapter in it."""
    folder = with_lite(built_course / "_build/html", tmp_path / "site", pyodide.local_copy())
    with serving(folder) as address, driver.reader(browser, address) as (context, _):

        def chapter():
            page = context.new_page()
            page.goto(f"{address}lite/notebooks/index.html?path={NAME}")
            return driver.loaded(page)

        yield folder / "lite", chapter


def notice(page):
    return page.get_by_text("Python could not be fetched")


@pytest.mark.parametrize(
    "pattern", ["pyodide.asm.wasm", "python_stdlib.zip", "scipy-*.whl", "piplite-*.whl"]
)
def test_a_missing_part_of_python_is_reported(site, pattern):
    folder, chapter = site
    next(folder.rglob(pattern)).unlink()
    expect(notice(chapter())).to_be_visible(**PATIENCE)


def test_a_damaged_wheel_is_reported(site):
    folder, chapter = site
    next(folder.rglob("mvlib-*.whl")).write_text("<p>No such page</p>", "utf-8")
    expect(notice(chapter())).to_be_visible(**PATIENCE)


def test_python_uses_the_students_files_and_a_restart_across_editions_is_reported(site):
    folder, chapter = site
    page = chapter()
    driver.wait_for_python(page)
    focus(page)
    page.keyboard.press("Control+a")
    page.keyboard.insert_text("""import os, pathlib
os.mkdir("out 5%")
for number in range(3):
    pathlib.Path("out 5%/a.txt").write_text(f"result {number}")
os.rename("out 5%/a.txt", "out 5%/κ.txt")
print(os.listdir("out 5%"), open("out 5%/κ.txt").read(), open("glossary.md").read(10))""")
    page.keyboard.press("Control+Enter")
    output = page.locator(".jp-OutputArea-output").first
    expect(output).to_have_text("['κ.txt'] result 2 # Glossary", **PATIENCE)
    assert "out 5%/κ.txt" in holding(page, "result 2") and len(stored(page)) <= 2
    expect(notice(page)).to_have_count(0)

    shutil.rmtree(next(folder.rglob("mvlib-*.whl")).parent)  # a new edition's is elsewhere
    choose(page, "Kernel", "Restart Kernel…")
    page.locator(".jp-Dialog .jp-mod-accept").click()
    expect(notice(page)).to_be_visible(**PATIENCE)
