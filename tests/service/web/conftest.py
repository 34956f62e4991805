import pytest
from playwright.sync_api import expect

from tests.browser import chromium, press, sign_in


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, server):
    """Fails the test on a console error, an alert, or a request to another host."""
    context, faults = browser.new_context(), []
    opened = context.new_page()
    opened.expects_refusals = False
    opened.on("pageerror", faults.append)
    opened.on(
        "dialog",
        lambda dialog: (
            dialog.accept() if dialog.type == "confirm" else (faults.append(dialog.message), dialog.dismiss())
        ),
    )
    opened.on("console", lambda message: message.type == "error" and faults.append((message.text, message.location)))
    context.on(
        "request",
        lambda request: request.url.startswith((server.url, "blob:", "data:", "file:")) or faults.append(request.url),
    )
    yield opened
    context.close()
    assert [fault for fault in faults if not (opened.expects_refusals and "status of 4" in str(fault))] == []


@pytest.fixture
def upload(page, server):
    def upload_files(matrix, samples=None, annotations=None):
        sign_in(page, server.url, server.new_user().token)
        for name, path in {"matrix": matrix, "samples": samples, "annotations": annotations}.items():
            if path:
                page.locator(f"input[name={name}]").set_input_files(path)
        press(page, "Upload")
        expect(page.get_by_role("img", name="Principal components")).to_be_visible(timeout=180_000)

    return upload_files


@pytest.fixture
def run(page):
    def to_the_answer():
        press(page, "Run")
        expect(page.locator(".headline")).to_be_visible(timeout=300_000)
        return page.locator(".headline")

    return to_the_answer


@pytest.fixture
def genes(page):
    return page.get_by_role("region", name="Ranked features").locator("tbody").get_by_role("button")
