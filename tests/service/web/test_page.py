"""The web page in a real browser."""

import re

import openpyxl
import pytest
from playwright.sync_api import expect

import cpcscreen
from tests.browser import chromium, sign_in
from tests.servers import read_tsv

MARKUP, FORMULA = "<img src=x onerror=alert(1)>", "=1+1"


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
    opened.on("console", lambda message: message.type == "error" and faults.append(message.text))
    context.on(
        "request",
        lambda request: request.url.startswith((server.url, "blob:", "data:", "file:")) or faults.append(request.url),
    )
    yield opened
    context.close()
    assert [fault for fault in faults if not (opened.expects_refusals and "status of 4" in str(fault))] == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def drop(page, zone, name, text):
    files = page.evaluate_handle(
        "([name, text]) => "
        "{ const files = new DataTransfer(); files.items.add(new File([text], name)); return files; }",
        [name, text],
    )
    page.get_by_text(zone, exact=True).dispatch_event("drop", {"dataTransfer": files})


def test_from_sign_in_to_download(page, server, study, tmp_path):
    matrix, sheet = study[0].rename(columns={"g0": MARKUP, "g1": FORMULA}), study[1]
    expected = cpcscreen.screen(
        matrix, "y", "sex", samples=sheet, tau=[0.25, 0.5, 0.75], iota=[0.25, 0.5, 0.75], fdr=0.01
    )
    assert set(expected.selected) == {MARKUP, FORMULA}
    sign_in(page, server.url, server.new_user().token)
    drop(page, "Matrix", "matrix.csv", matrix.T.to_csv())
    drop(page, "Sample sheet", "samples.csv", sheet.to_csv())
    press(page, "Upload")
    expect(page.get_by_text("40 features × 80 samples")).to_be_visible()  # noqa: RUF001
    expect(page.get_by_text("of the features have an outlier")).to_be_visible()
    page.get_by_role("combobox", name="Response").select_option(label="y")
    page.get_by_role("checkbox", name="sex").check()
    page.get_by_role("radio", name="Grid").check()
    press(page, "Run")
    expect(page.get_by_text("18 of 40 features selected")).to_be_visible()
    page.get_by_label("Select by").select_option("fdr")
    page.get_by_label("Value", exact=True).fill("0.01")
    expect(page.get_by_text(f"p ≤ {expected.threshold.cutoff:.1e}".replace("e-0", "e-"))).to_be_visible()
    expect(page.locator("circle.chosen")).to_have_count(2)
    expect(page.get_by_role("region", name="Ranked features").get_by_role("button")).to_have_text(
        expected.table["feature"][:25].tolist()
    )

    press(page, MARKUP)
    expect(page.get_by_role("dialog").locator("circle")).to_have_count(80)
    expect(page.get_by_role("dialog").locator("rect")).to_have_count(25)
    page.keyboard.press("Escape")
    assert page.locator("main img").count() == 0

    for name in ("Table (TSV)", "Table (Excel)", "Selected ids", "Ranked list (.rnk)", "Report (HTML)"):
        with page.expect_download() as download:
            press(page, name)
        download.value.save_as(tmp_path / f"got.{download.value.suggested_filename.split('.')[-1]}")
    for suffix in ("tsv", "txt", "rnk"):
        expected.save(tmp_path / f"local.{suffix}")
        assert (tmp_path / f"got.{suffix}").read_text() == (tmp_path / f"local.{suffix}").read_text()
    assert f"'{FORMULA}" in read_tsv((tmp_path / "got.tsv").read_text())["feature"].tolist()
    cells = openpyxl.load_workbook(tmp_path / "got.xlsx")["results"]["B"][1:3]
    assert {(cell.value, cell.data_type) for cell in cells} == {(MARKUP, "s"), (FORMULA, "s")}
    page.goto((tmp_path / "got.html").as_uri())
    for name in (MARKUP, FORMULA):
        expect(page.get_by_role("cell", name=name, exact=True)).to_be_visible()
    assert page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth > 0)") == [True] * 3


def test_the_demo_by_keyboard_alone(page, server):
    def tab_to(locator):
        locator.wait_for()
        for _ in range(80):
            if locator.evaluate("element => element === document.activeElement"):
                return
            page.keyboard.press("Tab")
        pytest.fail(f"{locator} cannot be reached")

    def activate(role, name, key="Enter"):
        tab_to(page.get_by_role(role, name=name, exact=True))
        page.keyboard.press(key)

    sign_in(page, server.url, server.new_user().token)
    activate("button", "Load the demo")
    tab_to(page.get_by_label("Or search for a gene"))
    page.keyboard.type("38833")
    activate("button", "38833_at")
    activate("checkbox", "lineage", "Space")
    activate("button", "Run")
    expect(page.get_by_role("heading", name="38833_at, adjusted for lineage")).to_be_visible()
    activate("button", "38095_i_at")
    expect(page.get_by_text("Scatter plot")).to_be_visible()
    page.keyboard.press("Escape")
    activate("button", "Next")
    expect(page.get_by_text(re.compile(r"^26.50 of 1,600"))).to_be_visible()
    expect(page.get_by_role("button", name="Next")).to_be_focused()


def test_running_again_overlap_prediction_cancelling_and_sharing(page, server, study_paths):
    user, colleague = server.new_user(), server.new_user()
    options = {
        "response": "y",
        "covariates": ["age", "site"],
        "categorical": "site",
        "where": {"site": [0, 1]},
        "top": 5,
    }
    job = user.screen(user.upload(*study_paths), **options)
    sign_in(page, f"{server.url}/#/jobs/{job}", user.token)
    page.get_by_label("Share with the lab").check()
    page.get_by_label("Splits").fill("3")
    page.get_by_label("Features", exact=True).fill("2")
    press(page, "Estimate")
    expect(page.get_by_role("cell", name="Median regression")).to_be_visible()
    assert colleague.get(f"/jobs/{job}").status_code == 200
    page.get_by_role("link", name="Run again with changes").click()
    page.get_by_role("combobox", name="Method").select_option("sis")
    press(page, "Run")
    expect(page.get_by_text("5 of 40 features selected")).to_be_visible()
    again, first = (one["options"] for one in user.get("/jobs?kind=screen").json()["items"])
    assert again == first | {"method": "sis"}
    slow = user.submit(user.simulate(example=4, n=1000, p=1500), response="Y", method="cpc-joint")
    page.get_by_role("link", name="Jobs").click()
    press(page, "Cancel")
    expect(page.get_by_text("cancelled")).to_be_visible()
    assert user.get(f"/jobs/{slow}").json()["state"] == "cancelled"
    for box in page.get_by_label("Compare y, adjusted").all():
        box.check()
    expect(page.get_by_role("region", name="Selected features in common").locator("td").nth(1)).to_have_text("5")


def test_failures_are_explained(page, server):
    page.expects_refusals = True
    page.goto(server.url)
    page.get_by_label("Token").fill("wrong")
    press(page, "Sign in")
    expect(page.get_by_role("alert")).to_contain_text("not valid")
    user = server.new_user()
    sign_in(page, server.url, user.token)
    drop(page, "Matrix", "m.csv", "id,a,b\ng,1,2\nh,3,4\ni,5,oops\n")
    press(page, "Upload")
    expect(page.get_by_role("alert")).to_contain_text("line 4, column 3")
    page.get_by_label("missing_values", exact=True).fill("oops")
    press(page, "Upload")
    expect(page.get_by_text("1 missing value")).to_be_visible()
    page.goto(f"{server.url}/#/jobs/0123")
    expect(page.get_by_role("alert")).to_contain_text("There is no job")
    server.admin.post(f"/users/{user.name}/revoke")
    page.get_by_role("link", name="Data").click()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_the_api_docs_need_no_other_host(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("Upload Dataset")).to_be_visible()


def test_a_composite_job_shows_its_groups_and_effects(page, server, demo_dataset):
    where = {"mol.biol": ["BCR/ABL", "NEG", "ALL1/AF4"]}
    job = server.admin.screen(demo_dataset, response="mol.biol", each_group=True, where=where)
    sign_in(page, server.url, server.admin.token)
    page.goto(f"{server.url}/#/jobs/{job}")
    page.get_by_role("combobox", name="Response").select_option(label="BCR/ABL")
    expect(page.get_by_text("A positive rho means higher in BCR/ABL than in the rest")).to_be_visible()
    expect(page.get_by_text("of them pass FDR 0.05")).to_be_visible()
    expect(page.get_by_role("columnheader", name="Effect")).to_be_visible()
    page.get_by_label("Splits").fill("3")
    press(page, "Estimate")
    expect(page.get_by_role("columnheader", name="AUC")).to_be_visible()
    page.get_by_text("Run again with changes").click()
    page.get_by_role("combobox", name="Response").select_option(label="age")
    press(page, "Run")
    expect(page.get_by_text("the feature rises with age")).to_be_visible()
