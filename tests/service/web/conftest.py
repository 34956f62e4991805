import pytest

from tests.browser import chromium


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
