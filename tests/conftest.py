import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import run
from hypothesis import settings

from dirrep.cli import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150
)
settings.load_profile("seeded")


def pytest_itemcollected(item):
    """The tests that need the built book go to one worker, so that it is built once."""
    if "built" in getattr(item, "fixturenames", ()):
        item.add_marker(pytest.mark.xdist_group("book"))


@pytest.fixture(scope="session")
def reference():
    if not (folder := os.environ.get("DIRREP_REFERENCE_DIR")):
        pytest.skip("DIRREP_REFERENCE_DIR does not point to the reference data")
    return Path(folder).resolve()


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def cli(capsys):
    """Run the command in this process."""

    def call(*arguments):
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err, text=" ".join(out.split()))

    return call


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The output folder of a plain `dirrep reproduce`."""
    folder = tmp_path_factory.mktemp("a book")
    done = run("reproduce", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "_build"


@pytest.fixture(scope="session")
def browser():
    path = os.environ.get("DIRREP_CHROMIUM") or shutil.which("chromium")
    if not path:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("Chromium is not on the path, and DIRREP_CHROMIUM is unset")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Open a page. The test fails on any script error, failed request or outside request."""
    problems, contexts = [], []

    def open_page(address, **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()

        def refuse(route):
            problems.append(f"outside request: {route.request.url}")
            route.abort()

        page.route(lambda url: url.startswith("http") and "//127.0.0.1:" not in url, refuse)
        if isinstance(address, Path) and options.get("java_script_enabled", True):
            page.on("pageerror", lambda error: problems.append(f"{address.name}: {error}"))
            page.on("requestfailed", lambda request: problems.append(f"failed: {request.url}"))
            page.on("dialog", lambda dialog: (problems.append("a script ran"), dialog.dismiss()))
        page.goto(address.as_uri() if isinstance(address, Path) else address)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not problems
