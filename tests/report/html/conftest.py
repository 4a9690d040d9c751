import pytest

from tests.report.html.browser import Browser


@pytest.fixture(scope="session")
def browser(program, tmp_path_factory):
    opened = Browser(program("chromium"), tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


@pytest.fixture
def visit(browser):
    """Opens a report, checks what holds for every one, and gives its text."""

    def open_report(path, **options):
        browser.open(path, **options)
        assert browser.errors() == []
        assert browser.requests() == [path.resolve().as_uri()]
        assert browser.value("[...document.images].every(image => image.naturalWidth > 0)")
        assert browser.value("document.querySelector('b')") is None
        assert browser.value("document.documentElement.scrollWidth <= innerWidth")
        assert browser.value("[...document.links].every(link => document.querySelector(link.hash))")
        assert " object at 0x" not in browser.text()
        return browser.text()

    return open_report
