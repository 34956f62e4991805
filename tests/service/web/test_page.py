"""The web page in a real browser."""

import re

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect

import cpcscreen
from tests.browser import choose, figure_texts, point_at, press, sign_in
from tests.servers import Api, read_tsv, wait_until

MARKUP, FORMULA = "<img src=x onerror=alert(1)>", "=1+1"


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
    page.get_by_role("radio", name="go with a measurement").check()
    choose(page, "Measurement", "y")
    choose(page, "Method", "Copula correlation")
    page.get_by_role("checkbox", name="sex").check()
    page.get_by_role("radio", name="Grid").check()
    press(page, "Run")
    page.get_by_label("Select by").select_option("top")
    expect(page.get_by_text("20 of 40 features selected")).to_be_visible()
    page.get_by_label("Select by").select_option("fdr")
    page.get_by_label("Value", exact=True).fill("0.01")
    expect(page.get_by_text(f"p ≤ {expected.threshold.cutoff:.1e}".replace("e-0", "e-"))).to_be_visible()
    page.reload()
    expect(page.locator(".headline")).to_have_text("At FDR 0.01 there are 2 genes rising with y, and 0 falling.")
    genes = page.get_by_role("region", name="Ranked features").locator("tbody").get_by_role("button")
    expect(genes).to_have_text(expected.table["feature"][:25].tolist())
    press(page, "rho")
    by_rho = expected.table.sort_values("rho", ascending=False, kind="stable")["feature"][:25].tolist()
    expect(genes).to_have_text(by_rho)
    page.reload()
    expect(genes).to_have_text(by_rho)

    point_at(page, "Volcano plot", MARKUP)
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog").get_by_role("img")).to_have_count(3)
    assert f"{MARKUP}, adjusted" in figure_texts(page, "Adjusted", tmp_path)[1]
    page.keyboard.press("Escape")
    assert page.locator("main img:not([src^='data:image/svg'])").count() == 0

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
    assert page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth > 0)") == [True] * 8


def test_the_demo_by_keyboard_alone(page, server):
    def tab_to(locator):
        locator.wait_for()
        for _ in range(150):
            if locator.evaluate("element => element === document.activeElement"):
                return
            page.keyboard.press("Tab")
        pytest.fail(f"{locator} cannot be reached")

    def activate(role, name, key="Enter"):
        tab_to(page.get_by_role(role, name=name, exact=True))
        page.keyboard.press(key)

    sign_in(page, server.url, server.new_user().token)
    activate("button", "Load the demo")
    expect(page.get_by_text("BCR/ABL (37 samples) against NEG (42 samples)")).to_be_visible()
    tab_to(page.get_by_role("radio", name="differ between groups"))
    page.keyboard.press("ArrowUp")
    activate("checkbox", "lineage = B", "Space")
    tab_to(page.get_by_label("Or search for a gene"))
    page.keyboard.type("38833")
    activate("button", "38833_at")
    activate("checkbox", "lineage", "Space")
    activate("button", "Run")
    expect(page.get_by_role("heading", name="38833_at, adjusted for lineage")).to_be_visible()
    activate("button", "38095_i_at")
    expect(page.get_by_text("Adjusted for lineage, as the table is")).to_be_visible()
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
    expect(page.get_by_text("The dataset is still private")).to_be_visible()
    page.get_by_label("Value", exact=True).fill("4")
    expect(page).to_have_url(re.compile(r"\?top=4$"))
    page.get_by_label("Splits").fill("3")
    page.get_by_label("Features", exact=True).fill("2")
    press(page, "Estimate")
    expect(page.get_by_role("cell", name="Median regression")).to_be_visible()
    assert colleague.get(f"/jobs/{job}").status_code == 200
    page.get_by_role("link", name="Run again with changes").click()
    page.get_by_role("combobox", name="Method").select_option("sis")
    press(page, "Run")
    expect(page.get_by_text("4 of 40 features selected")).to_be_visible()
    again, first = (one["options"] for one in user.get("/jobs?kind=screen").json()["items"])
    assert again == first | {"method": "sis", "top": 4}
    slow = user.submit(user.simulate(example=4, n=1000, p=1500), response="Y", method="cpc-joint")
    page.get_by_role("link", name="Jobs").click()
    press(page, "Cancel")
    expect(page.get_by_text("cancelled")).to_be_visible()
    assert user.get(f"/jobs/{slow}").json()["state"] == "cancelled"
    for box in page.get_by_label("Compare y, adjusted").all():
        box.check()
    expect(page.get_by_role("region", name="Selected features in common").locator("td").nth(2)).to_have_text(
        re.compile("[1-4]")
    )
    expect(
        page.get_by_role("region", name="Selected features in common").locator("tr").last.locator("td").last
    ).to_have_text("4")
    expect(page.get_by_role("region", name="Shared genes").get_by_role("cell", name="g0", exact=True)).to_be_visible()
    press(page, "Sign out")
    sign_in(page, f"{server.url}/#/jobs/{job}", colleague.token)
    expect(page.get_by_text(f"Ask {user.name} to share it")).to_be_visible()
    expect(page.get_by_role("img", name="Volcano plot")).to_be_visible()
    assert page.get_by_role("heading", name=re.compile("Heat map|Prediction")).count() == 0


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
    page.get_by_label("Missing values", exact=True).fill("oops")
    press(page, "Read again")
    expect(page.get_by_text("1 missing value")).to_be_visible()
    page.goto(f"{server.url}/#/jobs/0123")
    expect(page.get_by_role("alert")).to_contain_text("There is no job")
    server.admin.post(f"/users/{user.name}/revoke")
    # Not by the link, which is gone if a late request of the dataset's view has met the revocation first.
    page.goto(f"{server.url}/#/datasets")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_the_api_docs_need_no_other_host(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("Upload Dataset")).to_be_visible()


def test_a_composite_job_shows_its_groups_and_effects(page, server, demo_dataset):
    where = {"mol.biol": ["BCR/ABL", "NEG", "ALL1/AF4"]}
    job = server.admin.screen(demo_dataset, response="mol.biol", each_group=True, where=where)
    sign_in(page, server.url, server.admin.token)
    page.goto(f"{server.url}/#/jobs/{job}")
    choose(page, "Group", "BCR/ABL")
    expect(page.get_by_text("A positive rho means higher in BCR/ABL than in the rest")).to_be_visible()
    expect(page.get_by_text("of them pass FDR 0.05")).to_be_visible()
    expect(page.get_by_role("columnheader", name="Effect", exact=True)).to_be_visible()
    page.get_by_label("Splits").fill("3")
    press(page, "Estimate")
    expect(page.get_by_role("columnheader", name="AUC")).to_be_visible()
    page.get_by_text("Run again with changes").click()
    expect(page.get_by_role("combobox", name="Compare")).to_have_value("each")
    page.get_by_role("radio", name="go with a measurement").check()
    choose(page, "Measurement", "age")
    press(page, "Run")
    expect(page.get_by_text("the feature rises with age")).to_be_visible()


def test_a_batch_is_seen_and_adjusted_for_and_hostile_names_stay_text(page, server, study, tmp_path):
    (matrix, sheet), hostile = study, "<script>alert(1)</script>$^{"
    sheet = sheet.assign(**{MARKUP: np.where(np.arange(80) % 2, hostile, "_b\x0bc")})
    matrix = matrix.add(3.0 * (np.arange(80) % 2), axis=0).rename(index={"s0": hostile})
    matrix.iloc[0, 5], sheet = np.nan, sheet.rename(index={"s0": hostile})
    matrix.T.to_csv(tmp_path / "matrix.csv")
    sheet.to_csv(tmp_path / "new.csv")
    user = server.new_user()
    dataset = user.upload(tmp_path / "matrix.csv", orientation="features-in-rows", annotation_columns=0)
    sign_in(page, f"{server.url}/#/datasets/{dataset}", user.token)
    press(page, "Rename")
    page.get_by_label("Name", exact=True).fill(MARKUP)
    press(page, "Save")
    expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()
    page.get_by_text("Replace the sample sheet").click()
    page.get_by_label("New sample sheet").set_input_files(tmp_path / "new.csv")
    press(page, "Replace")
    page.get_by_role("row", name="PC1,").get_by_role("button", name=f"Adjust for {MARKUP}").click()
    expect(page.get_by_role("checkbox", name=MARKUP)).to_be_checked()
    expect(page.get_by_text(f"most gaps: '{hostile}'")).to_be_visible()
    assert {"<script>alert(1)<\N{HORIZONTAL ELLIPSIS}", "_b c"} <= set(
        figure_texts(page, "Principal components", tmp_path)[1]
    )
    choose(page, "Groups", MARKUP)
    # The form grows when the groups arrive, and would move the button from under the click.
    expect(page.get_by_text("This screens")).to_be_visible()
    press(page, "Run")
    expect(page.locator(".headline")).to_contain_text(hostile)
    assert any(hostile in text for text in figure_texts(page, "Volcano plot", tmp_path)[1])
    assert "_b c" in figure_texts(page, "Heat map", tmp_path)[1]


def test_sharing_with_named_users_and_getting_rid_of_an_old_sheet(page, server, study_paths):
    owner, reader = server.new_user(), server.new_user()
    job = owner.screen(dataset := owner.upload(*study_paths), response="y")
    owner.put(f"/datasets/{dataset}/samples", files={"samples": study_paths[1].read_bytes()}).raise_for_status()
    sign_in(page, server.url, owner.token)
    page.goto(f"{server.url}/#/jobs/{job}")
    page.get_by_text("Share with some users").click()
    page.get_by_label("Users who may read it").fill(reader.name)
    press(page, "Save")
    expect(page.get_by_text(f"Shared with {reader.name}")).to_be_visible()
    assert reader.tsv(job)
    page.goto(f"{server.url}/#/datasets/{dataset}")
    press(page, "Delete those jobs")
    expect(page.get_by_text("An earlier sheet is kept")).to_have_count(0)
    assert not (server.data_dir / f"datasets/{dataset}.zarr/age").exists()


def test_an_admin_sees_a_user_off_in_the_page(page, server, study_paths):
    user = server.new_user()
    dataset = user.upload(*study_paths)
    sign_in(page, server.url, server.admin.token)
    page.get_by_role("link", name="Admin").click()
    for step, entry in (
        ("Revoke", "revoke user"),
        ("Delete data", f"delete dataset {dataset} of"),
        ("Delete user", "delete user"),
    ):
        press(page, f"{step}: {user.name}")
        expect(page.get_by_role("region", name="Changes")).to_contain_text(f"{entry} {user.name}")
        expect(page.get_by_role("region", name="Users").get_by_role("row", name=f"{user.name} revoked")).to_have_count(
            int(step != "Delete user")
        )


def test_the_admins_page(page, server):
    user = server.new_user()
    job = user.submit(user.simulate(example=4, n=100, p=50), "/jobs/prediction", response="Y", splits=10_000)
    sign_in(page, server.url, server.admin.token)
    page.get_by_role("link", name="Admin").click()
    press(page, f"Cancel: prediction {job}")
    assert user.settled(f"/jobs/{job}")["state"] == "cancelled"
    page.get_by_label("New user").fill("postdoc")
    press(page, "Add")
    added = Api(server.url, page.get_by_label("The token of postdoc").input_value())
    page.get_by_label("Disk limit of postdoc").fill("1.5")
    page.keyboard.press("Tab")
    wait_until(lambda: added.get("/me").json()["max_disk"] == 1.5e9, 60)
    press(page, "Revoke: postdoc")
    wait_until(lambda: added.get("/me").status_code == 401, 60)


def test_the_form_guesses_no_event_and_hides_no_filter(page, server, trial, tmp_path):
    matrix, sheet = trial
    matrix.T.to_csv(tmp_path / "matrix.csv")
    sheet.assign(code=sheet["died"] + 1, censored=1 - sheet["died"]).to_csv(tmp_path / "sheet.csv")
    user = server.new_user()
    sign_in(page, f"{server.url}/#/datasets/{user.upload(tmp_path / 'matrix.csv', tmp_path / 'sheet.csv')}", user.token)
    page.get_by_role("radio", name="predict survival").check()
    choose(page, "Time", "years")
    for column in ("censored", "code"):
        choose(page, "Event", column)
        expect(page).to_have_url(re.compile(column))
        press(page, "Run")
        expect(page.get_by_role("alert")).to_contain_text(f"Say which value of {column} means")
    choose(page, "It happened where", "2")
    expect(page.get_by_text(f"with {sheet['died'].sum()} events")).to_be_visible()
    choose(page, "Keep only", "stage = early")
    page.get_by_role("radio", name="differ between groups").check()
    choose(page, "Groups", "stage")
    expect(page.get_by_role("combobox", name="Against")).to_be_visible()
    expect(page.get_by_role("checkbox", name="stage = early")).to_be_checked()
