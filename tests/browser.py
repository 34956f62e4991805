"""Headless Chromium, for the tests and for the README's screenshot."""

import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from playwright.sync_api import expect, sync_playwright

from tests.shared_data import require

PHONE = {"width": 375, "height": 740}
# Chromium would otherwise call home by itself.
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@contextmanager
def chromium():
    path = os.environ.get("CHROMIUM") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    require(path, "no Chromium was found: install it, or name it in CHROMIUM")
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=[*QUIET, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        )


def sign_in(page, url, token):
    page.goto(url)
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def choose(page, name, option):
    """By the start of the option's text, which may end in a group's size."""
    menu = page.get_by_role("combobox", name=name, exact=True)
    text = menu.locator("option").filter(has_text=re.compile(rf"^{re.escape(option)}( \(.*)?$".replace("/", r"\/")))
    menu.select_option(text.first.get_attribute("value"))


def figure_texts(page, title, folder):
    """Downloads a figure as SVG, and gives the file's name and all the text in it."""
    with page.expect_download() as download:
        press(page, f"{title} as SVG")
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path.name, [one.text for one in ElementTree.parse(path).iter() if one.tag.endswith("text")]


def point_at(page, title, name):
    """With the arrow keys, until a figure's tip begins with the name. Gives the middle of the point."""
    layer = page.get_by_role("application", name=title)
    expect(page.locator(".picture.stale")).to_have_count(0)
    layer.focus()
    page.keyboard.press("ArrowLeft")
    for _ in range(200):
        page.keyboard.press("ArrowRight")
        if layer.get_by_role("status").inner_text().startswith(name):
            box = layer.locator(".spot").bounding_box()
            return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    raise AssertionError(f"{title} has no point {name}")


def look(page, name):
    """Nothing may make the page itself scroll sideways. With SCREENSHOTS set to a folder, both widths are saved."""
    usual = page.viewport_size
    expect(page.locator(".loading, .picture.stale")).to_have_count(0)
    for width, size in {"phone": PHONE, "laptop": usual}.items():
        page.set_viewport_size(size)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), (name, width)
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)
