"""From a gene list to a finding, on real data."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser import PHONE, choose, figure_texts, look, point_at, press, sign_in
from tests.shared_data import shared, study_files

MARKUP = "<img src=x onerror=alert(1)>"


def test_pasilla_with_no_sheet_and_no_typing_to_a_labelled_volcano(page, upload, run, tmp_path):
    upload(shared("data/formats/counts/pasilla_gene_counts.tsv"))
    expect(page.get_by_role("heading", name="pasilla_gene_counts", exact=True)).to_be_visible()
    expect(page.get_by_label("Group of untreated3")).to_have_value("untreated")
    look(page, "groups")
    press(page, "Use these groups")
    choose(page, "Groups", "group")
    expect(page.get_by_text("treated (3 samples) against untreated (4 samples)")).to_be_visible()
    assert sum(map(int, re.findall(r" (\d+) (?:genes|lower)", run().inner_text()))) >= 600
    expect(page.get_by_role("columnheader", name="Fold change")).to_be_visible()
    assert "FBgn0039155" in figure_texts(page, "Volcano plot", tmp_path)[1]
    page.get_by_text("Label genes of your choice").click()
    page.get_by_label("Genes to label").fill("fbgn0000008, FBgn0261552 nonesuch")
    expect(page.get_by_text("There is no point for 'nonesuch'")).to_be_visible()
    texts = figure_texts(page, "Volcano plot", tmp_path)[1]
    assert {text for text in texts if text and text.startswith("FBgn")} == {"FBgn0000008", "FBgn0261552"}
    look(page, "volcano")
    page.get_by_label("Least effect").fill("2")
    expect(page.get_by_text("with an effect of 2 or more")).to_be_visible()
    page.get_by_role("link", name="Run again with changes").click()
    expect(page.get_by_label("Least effect")).to_have_value("2")
    page.get_by_text("Change the samples' groups").click()
    page.get_by_label("Group of untreated3").fill("")
    press(page, "Use these groups")
    expect(page.get_by_role("row", name="group text 1 ")).to_be_visible()
    choose(page, "Groups", "group")
    expect(page.get_by_text("6 samples in all")).to_be_visible()
    page.get_by_text("Change the samples' groups").click()
    with page.expect_download() as download:
        press(page, "Save as a sheet")
    assert '"untreated3",""\n"untreated4","untreated"' in download.value.path().read_text()


def test_leukemia_gets_its_symbols_and_loses_a_sample(page, upload, run, genes, tmp_path):
    upload(*study_files("leukemia"))
    choose(page, "Groups", "mol.biol")
    choose(page, "Group", "BCR/ABL")
    expect(page.get_by_text("This screens")).to_be_visible()
    (menu := page.get_by_role("combobox", name="Keep only")).focus()
    for _ in range(menu.locator("option").all_inner_texts().index("lineage = B")):
        page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.get_by_role("checkbox", name=re.compile(" = "))).to_have_accessible_name("lineage = B")
    run()
    page.get_by_label("Search genes").fill("ABL1")
    expect(page.get_by_text("no gene symbols")).to_be_visible()
    page.get_by_text("Add gene names").click()
    page.get_by_label("Annotation file").set_input_files(shared("data/leukemia/features.tsv"))
    press(page, "Add annotations")
    expect(genes.first).to_have_text("1636_g_at")
    page.get_by_label("Search genes").fill("abl1 CD19, nonesuch")
    expect(page.get_by_text("Not found: nonesuch.")).to_be_visible()
    expect(page.get_by_role("cell", name="CD19", exact=True).first).to_be_visible()
    page.get_by_label("Search genes").fill("")
    expect(page.locator("tbody .mark.lower").first).to_have_css("color", "rgb(0, 114, 178)")
    x, y = point_at(page, "Volcano plot", "ABL1 (1636_g_at)")
    page.mouse.move(0, 0)
    page.mouse.move(x, y)
    expect(page.get_by_role("application", name="Volcano plot")).to_have_text("ABL1 (1636_g_at)")
    page.set_viewport_size(PHONE)
    page.reload()
    box = page.get_by_role("columnheader", name="q", exact=True).bounding_box()
    assert box["x"] + box["width"] < PHONE["width"]
    look(page, "narrow-table")
    page.set_viewport_size({"width": 1280, "height": 720})

    page.get_by_role("link", name="Run again with changes").click()
    expect(page.get_by_text("79 samples in all")).to_be_visible()
    page.mouse.click(*point_at(page, "Principal components", "01005"))
    expect(page.get_by_role("checkbox", name="01005")).to_be_checked()
    expect(page.get_by_text("78 samples in all")).to_be_visible()
    with pytest.raises(AssertionError, match="has no point"):
        point_at(page, "Principal components", "01005")
    look(page, "left-out")
    run()
    expect(page.get_by_text("without 01005")).to_be_visible()
    with page.expect_download() as download:
        press(page, "Report (HTML)")
    report = download.value.path().read_text()
    assert "We excluded 1 sample: 01005." in report
    assert ("ABL1" in report, "holds numbers" in report) == (True, False)


def test_the_hallmarks_of_tumour_grade(page, upload, run, genes, tmp_path):
    upload(*study_files("breast"), shared("data/breast/features.tsv"))
    page.get_by_role("radio", name="go with a measurement").check()
    choose(page, "Measurement", "grade")
    run()
    hostile = "\t".join([MARKUP, "", "ESR1", "GATA3", "XBP1", "TFF3", "SCUBE2", "BCL2"])
    (tmp_path / "sets.gmt").write_text(f"{shared('data/gene_sets/hallmark.gmt').read_text()}\n{hostile}\n")
    page.get_by_label("GMT file").set_input_files(tmp_path / "sets.gmt")
    press(page, "Upload and test")
    sets = page.get_by_role("region", name="Gene sets").locator("tbody").get_by_role("button")
    expect(sets).to_have_count(10)
    assert {"HALLMARK_E2F_TARGETS", "HALLMARK_G2M_CHECKPOINT"} <= set(sets.all_inner_texts()[:4])
    assert "HALLMARK_E2F_TARGETS" in figure_texts(page, "Best sets", tmp_path)[1]
    press(page, "HALLMARK_E2F_TARGETS")
    expect(page.get_by_text(re.compile(r"Rings mark the \d+ features of HALLMARK_E2F_TARGETS"))).to_be_visible()
    expect(page.get_by_text(re.compile(r"^1.25 of \d{3}$"))).to_be_visible()
    look(page, "gene-sets")
    page.reload()
    expect(page.get_by_text("Only the genes of HALLMARK_E2F_TARGETS")).to_be_visible()
    press(page, "Show all")
    expect(page.get_by_text("of 24,481")).to_be_visible()
    press(page, MARKUP)
    expect(page.get_by_text(f"Only the genes of {MARKUP}")).to_be_visible()


def test_one_lymphoma_cohort_replicates_in_the_other(page, server, tmp_path):
    user = server.new_user()
    for name in ("lymphoma_rchop", "lymphoma_chop"):
        user.screen(user.upload(*study_files(name), name=name), response="time_years", event="event", fdr=0.05)
    sign_in(page, f"{server.url}/#/jobs", user.token)
    for name in ("lymphoma_chop", "lymphoma_rchop"):
        page.get_by_role("checkbox", name=name).check()
    expect(
        page.get_by_text(re.compile("selects 14 genes. In the second, 12 keep their sign.* 8 also have p"))
    ).to_be_visible()
    assert "Second study" in figure_texts(page, "Replication", tmp_path)[1]
    look(page, "replication")
    page.get_by_role("region", name="Selected features in common").get_by_role("button", name="14").click()
    expect(page.get_by_role("heading", name="14 genes selected in A", exact=True)).to_be_visible()


def test_maxquant_after_a_wrong_sheet_gives_a_result_with_no_decoy(page, server, run, tmp_path):
    folder = shared("data/formats/maxquant")
    (tmp_path / "wrong.csv").write_text("sample,group\n" + "".join(f"mouse{k},{'ab'[k % 2]}\n" for k in range(9)))
    sign_in(page, server.url, server.new_user().token)
    page.locator("input[name=matrix]").set_input_files(folder / "proteinGroups.txt.gz")
    page.locator("input[name=samples]").set_input_files(tmp_path / "wrong.csv")
    look(page, "upload")
    press(page, "Upload")
    expect(page.get_by_role("alert")).to_contain_text("mouse0")
    look(page, "refused")
    page.get_by_label("Corrected sample sheet").set_input_files(folder / "samples.txt")
    press(page, "Read again")
    choose(page, "Groups", "group")
    expect(page.get_by_text("The method will be moderated.")).to_be_visible()
    expect(run()).to_contain_text("At FDR 0.05 there are")
    with page.expect_download() as download:
        press(page, "Table (TSV)")
    ids = [line.split("\t")[1] for line in download.value.path().read_text().splitlines()[1:]]
    assert len(ids) == 385
    assert not [name for name in ids if name.startswith(("REV__", "CON__"))]
    with page.expect_popup() as opened:
        page.get_by_role("navigation").get_by_role("link", name="Help").click()
    expect(opened.value.get_by_role("heading", name="Your files")).to_be_visible()
