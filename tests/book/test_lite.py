"""The button, and a student's files in the browser. None of this needs Python to start there."""

import shutil
import socket
import time
import urllib.request

import nbformat
import pytest
from playwright.sync_api import expect

from tests.book.course_book import build, edition, text
from tools.book import BookError
from tools.book.browser import opened
from tools.book.server import serving
from tools.lite import driver, pyodide
from tools.lite.site import with_lite

NAME, MINE = "01_first.ipynb", "01_first_mine_1.ipynb"
WORK = "answer = 'κ <b>mine</b>'"
PATIENCE = {"timeout": 60_000}


@pytest.fixture
def visit(browser, built_course, tmp_path):
    """A reader's page at a chapter. The site is in a subfolder of its host, as on GitHub Pages."""
    with_lite(built_course / "_build" / "html", tmp_path / "course", None)
    (tmp_path / "index.html").touch()
    with serving(tmp_path) as address, driver.reader(browser, address) as (context, refused):
        chapter = context.new_page()
        chapter.goto(f"{address}course/book/01_first.html")
        yield chapter, refused


def stored(page, path):
    file = f"jupyterapp.serviceManager.contents.get('{path}', {{content: true}})"
    return text(page.evaluate(f"{file}.then(file => JSON.stringify(file.content))").encode())


def sources(page):
    return "\n".join(cell.source for cell in driver.shown(page).cells)


def work_on(page, work=WORK):
    """Type into the first code cell, and wait for the notebook to save itself."""
    page.locator(".jp-CodeCell .cm-content").first.fill(work)
    deadline = time.monotonic() + 60
    while work not in stored(page, NAME):
        assert time.monotonic() < deadline, "the notebook did not save itself"
        page.wait_for_timeout(200)


def test_only_the_button_asks_for_anything_outside_and_then_for_the_pinned_release(visit):
    chapter, refused = visit
    chapter.wait_for_load_state("networkidle")
    assert refused == []
    page = driver.click_run(chapter)
    expect(page.get_by_text("could not be fetched from cdn.jsdelivr.net")).to_be_visible(**PATIENCE)
    assert set(refused) == {f"https://cdn.jsdelivr.net/pyodide/v{pyodide.VERSION}/full/pyodide.mjs"}
    expect(page.locator(".jp-Cell").first).to_contain_text("MB")


def test_the_notebook_is_the_students_without_its_set_up(built_course):
    served = (built_course / "_build/html/lite/files" / NAME).read_bytes()
    student = nbformat.reads(edition(built_course, "student")[NAME].decode(), as_version=4)
    notebook = nbformat.reads(served.decode(), as_version=4)
    nbformat.validate(notebook)
    kept = [cell.source for cell in student.cells if "pip install" not in cell.source]
    assert [cell.source for cell in notebook.cells[1:]] == [s for s in kept if "Set-up" not in s]
    assert "secret" not in text(served)


def test_from_disk_the_button_says_what_to_do(browser, built_course):
    with opened(browser, built_course / "_build/html/book/01_first.html") as (page, errors):
        note = page.locator(".mv-run div")
        expect(note).to_be_hidden()
        page.get_by_role("link", name="Run in your browser").press("Enter")
        expect(note).to_be_visible()
        assert "make serve" in note.inner_text()
        assert len(page.context.pages) == 1 and errors == []
    assert b"mv-run" not in (built_course / "_build/html/book/glossary.html").read_bytes()


def test_an_edit_survives_a_reload_and_is_in_the_download(visit):
    page = driver.click_run(visit[0])
    work_on(page)
    page.reload()
    assert WORK in sources(driver.loaded(page))
    page.locator(".jp-CodeCell .cm-content").first.fill("not_yet_saved = 1")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert download.value.suggested_filename == NAME
    nbformat.validate(nbformat.read(download.value.path(), as_version=4))
    assert "not_yet_saved" in text(download.value.path().read_bytes())


def test_a_second_tab_asks_before_it_saves_over_the_first(visit):
    first, second = driver.click_run(visit[0]), driver.click_run(visit[0])
    first.bring_to_front()
    work_on(first)
    second.locator(".jp-CodeCell .cm-content").first.fill("other = 1")
    expect(second.get_by_text("File Changed")).to_be_visible(**PATIENCE)
    assert WORK in stored(first, NAME)


def test_a_fresh_copy_loses_nothing(visit):
    page = driver.click_run(visit[0])
    original = sources(page)
    for number, work in enumerate([WORK, "again = 2"], 1):
        page.locator(".jp-CodeCell .cm-content").first.fill(work)
        page.get_by_role("button", name="Fresh copy").click()
        expect(page.get_by_text(f"kept as 01_first_mine_{number}.ipynb")).to_be_visible(**PATIENCE)
        assert sources(page) == original
    page.reload()
    assert sources(driver.loaded(page)) == original
    assert WORK in stored(page, MINE) and "again" in stored(page, "01_first_mine_2.ipynb")


def test_saves_that_overlap_are_no_conflict(visit):
    page = driver.click_run(visit[0])
    work_on(page)
    outcome = page.evaluate("""async () => {
        const { context } = jupyterapp.shell.currentWidget;
        const { contents } = jupyterapp.serviceManager;
        const pause = (time, value) => new Promise((done) => setTimeout(done, time, value));
        const write = contents.save.bind(contents);
        contents.save = async (...given) => pause(1000, await write(...given));  // slow storage
        await pause(1000);
        const saves = Promise.all([context.save(), pause(500).then(() => context.save())]);
        return Promise.race([saves.then(() => "saved"), pause(30000, "stuck")]);
    }""")
    expect(page.locator(".jp-Dialog")).to_have_count(0)
    assert outcome == "saved" and WORK in stored(page, NAME)


def test_a_second_click_makes_no_second_copy(visit):
    page = driver.click_run(visit[0])
    work_on(page)
    page.get_by_role("button", name="Fresh copy").dblclick(delay=60)
    expect(page.get_by_text(f"kept as {MINE}")).to_be_visible(**PATIENCE)
    page.get_by_role("button", name="Fresh copy").click()
    expect(page.get_by_text("cells already").first).to_be_visible(**PATIENCE)
    expect(page.get_by_text("kept as")).to_have_count(1)


def test_a_renamed_notebook_survives_a_reload(visit):
    page = driver.click_run(visit[0])
    work_on(page)
    page.evaluate("void jupyterapp.commands.execute('application:rename')")
    page.locator(".jp-Dialog input").fill("to hand in.ipynb")
    page.locator(".jp-Dialog input").press("Enter")
    page.wait_for_url("**/index.html?path=to%20hand%20in.ipynb", **PATIENCE)
    expect(page.get_by_role("button", name="Fresh copy")).to_be_disabled()
    page.reload()
    assert WORK in sources(driver.loaded(page))


def test_a_fresh_copy_that_cannot_be_fetched_changes_nothing(visit, tmp_path):
    page = driver.click_run(visit[0])
    work_on(page)
    (tmp_path / "course/lite/files" / NAME).unlink()
    page.get_by_role("button", name="Fresh copy").click()
    expect(page.get_by_text("No fresh copy was made")).to_be_visible(**PATIENCE)
    assert WORK in sources(page) and WORK in stored(page, NAME)


def test_a_new_edition_is_offered_and_neither_replaces_nor_hides_work(
    visit, built_course, tmp_path
):
    chapter, _ = visit
    page = driver.click_run(chapter)
    work_on(page)
    page.reload()
    assert WORK in sources(driver.loaded(page))
    expect(page.get_by_text("newer version")).to_have_count(0)
    page.close()

    root = shutil.copytree(built_course, tmp_path / "second")
    notebook = nbformat.read(root / "book" / NAME, as_version=4)
    notebook.cells[0].source += "\n\nA sentence of the second edition."
    nbformat.write(notebook, root / "book" / NAME)
    assert (done := build(root)).returncode == 0, done.stdout
    shutil.rmtree(tmp_path / "course")
    with_lite(root / "_build" / "html", tmp_path / "course", None)

    page = driver.click_run(chapter)
    expect(page.get_by_text("newer version")).to_be_visible(**PATIENCE)
    assert WORK in sources(page) and "second edition" not in sources(page)
    page.get_by_role("button", name="Open the new one").click()
    with page.expect_popup() as popup:
        page.get_by_role("button", name="Open mine").click()
    assert WORK in sources(driver.loaded(popup.value))
    assert WORK not in sources(page) and "second edition" in sources(page)

    page.goto(page.url.replace("notebooks/", "tree/").partition("?")[0])
    for name in (NAME, MINE, "02_second.ipynb", "glossary.md"):
        expect(page.locator(".jp-DirListing-itemText", has_text=name)).to_be_visible(**PATIENCE)


def test_work_stored_by_the_first_release_opens(visit):
    """The database, its store and the record are as that release wrote them. Never edit them."""
    chapter, _ = visit
    cell = {"cell_type": "markdown", "id": "a", "metadata": {}, "source": "Old work"}
    notebook = {
        "cells": [cell],
        "metadata": {"book_version": "0"},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    when = "2026-12-24T21:00:00.000Z"
    record = {"name": NAME, "path": NAME, "type": "notebook", "format": "json", "writable": True}
    record |= {"created": when, "last_modified": when, "size": 170, "content": notebook}
    chapter.evaluate(
        """record => new Promise(done => {
            const request = indexedDB.open('mvlib book');
            request.onupgradeneeded = () =>
                request.result.createObjectStore('files').put(record, record.path);
            request.onsuccess = () => done(request.result.close());
        })""",
        record | {"mimetype": "application/x-ipynb+json"},
    )
    assert sources(driver.click_run(chapter)) == "Old work"


def test_the_server_gives_scripts_their_types_and_keeps_to_its_port(tmp_path):
    with pytest.raises(BookError, match="make book"), serving(tmp_path):
        pass
    for name in ("index.html", "a.mjs", "a.wasm"):
        (tmp_path / name).touch()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with serving(tmp_path) as address:
        kinds = [
            direct.open(address + name).headers["Content-Type"] for name in ("a.mjs", "a.wasm")
        ]
    assert kinds == ["text/javascript", "application/wasm"]
    with socket.create_server(("127.0.0.1", 0)) as other:
        with pytest.raises(BookError, match="cannot be served"):
            with serving(tmp_path, port=other.getsockname()[1]):
                pass
