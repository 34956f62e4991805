"""A biologist's five questions on real data, each from the upload to a downloaded figure."""

import re

from playwright.sync_api import expect

import cpcscreen
from tests.browser import choose, figure_texts, look, press, sign_in
from tests.genotypes import write_study
from tests.shared_data import CLINICAL, shared, study_files


def test_two_groups(page, upload, run, tmp_path):
    upload(*study_files("leukemia"))
    choose(page, "Groups", "mol.biol")
    choose(page, "Group", "BCR/ABL")
    choose(page, "Against", "NEG")
    choose(page, "Keep only", "lineage = B")
    page.get_by_role("checkbox", name="age", exact=True).check()
    expect(page.get_by_text("BCR/ABL (36 samples) against NEG (40 samples)")).to_be_visible()
    expect(page.get_by_label("Variables used").get_by_role("row", name="age covariate")).to_contain_text("3 samples")
    page.reload()
    expect(run()).to_have_text(
        re.compile(r"At FDR 0.05 there are \d+ genes higher in BCR/ABL than in NEG, and \d+ lower")
    )
    name, texts = figure_texts(page, "Volcano plot", tmp_path)
    assert name == "expression-mol-biol-BCR-ABL-against-NEG-adj-composite-volcano.svg"
    assert {"1636_g_at", "Difference: BCR/ABL \N{MINUS SIGN} NEG"} <= set(texts)
    with page.expect_download() as download:
        press(page, "Heat map as PNG")
    assert download.value.path().read_bytes().startswith(b"\x89PNG")


def test_markers_of_each_cell_type(page, upload, run, genes, tmp_path):
    upload(shared("data/formats/h5ad/pbmc68k_reduced_new.h5ad"))
    choose(page, "Groups", "bulk_labels")
    choose(page, "Compare", "Markers of each group")
    expect(page.get_by_role("checkbox", name="CD19+ B (95)")).to_be_checked()
    run()
    choose(page, "Group", "CD19+ B")
    expect(page.locator(".headline")).to_contain_text("higher in CD19+ B than in the rest")
    choose(page, "Direction", "Only higher in CD19+ B than in the rest")
    page.get_by_label("Search genes").fill("CD79A")
    expect(genes).to_have_text(["CD79A"])
    press(page, "CD79A")
    assert {"CD19+ B", "(95)", "the rest"} <= set(figure_texts(page, "As measured", tmp_path)[1])
    press(page, "Close")
    choose(page, "Direction", "Only lower")
    expect(page.get_by_text("No gene matches")).to_be_visible()
    with page.expect_download() as download:
        press(page, "Table (TSV)")
    assert len(download.value.path().read_text().splitlines()) == 1 + 10 * 765


def test_survival(page, upload, run, genes, tmp_path):
    upload(*study_files("nki"))
    page.get_by_role("radio", name="predict survival").check()
    choose(page, "Time", "time_years")
    choose(page, "Event", "event")
    expect(page.get_by_text(re.compile(r"\d+ events and \d+ censored"))).to_be_visible()
    expect(run()).to_contain_text("with an earlier event when high")
    genes.first.click()
    assert {"At risk", "High", "Low", "time_years"} <= set(figure_texts(page, "As measured", tmp_path)[1])


def test_pairs(page, upload, run, genes, tmp_path):
    upload(*study_files("breast_pairs"))
    expect(page.get_by_role("row", name="PC1,")).to_contain_text("tissue")
    choose(page, "Groups", "tissue")
    choose(page, "Group", "tumour")
    choose(page, "Do samples share a subject?", "patient")
    expect(run()).to_contain_text("higher in tumour than in normal")
    genes.first.click()
    expect(page.get_by_text("A line joins each subject's samples")).to_be_visible()
    assert {"tumour", "normal"} <= set(figure_texts(page, "As measured", tmp_path)[1])


def test_the_papers_analysis_says_that_nothing_is_significant(page, upload, run, tmp_path):
    upload(*study_files("breast"), shared("data/breast/features.tsv"))
    page.get_by_role("radio", name="go with a measurement").check()
    choose(page, "Measurement", "diameter_mm")
    for name in CLINICAL:
        page.get_by_role("checkbox", name=name, exact=True).check()
    choose(page, "Method", "Copula partial correlation")
    expect(run()).to_contain_text("Nothing is significant")
    assert "0 selected by FDR 0.05" in figure_texts(page, "Volcano plot", tmp_path)[1]


def test_raw_counts_with_few_replicates(page, upload, run, tmp_path):
    folder = shared("data/formats/counts")
    upload(folder / "pasilla_gene_counts.tsv", folder / "pasilla_sample_annotation.csv")
    expect(page.get_by_role("row", name="PC1,")).to_contain_text("condition")
    choose(page, "Groups", "condition")
    expect(page.get_by_text("The method will be moderated.")).to_be_visible()
    assert sum(map(int, re.findall(r" (\d+) (?:genes higher in treated|lower)", run().inner_text()))) >= 600
    expect(page.get_by_text("not robust to outliers")).to_be_visible()
    expect(page.get_by_role("columnheader", name="Effect, 95%")).to_be_visible()
    page.get_by_label("Least effect").fill("2")
    expect(page.get_by_text(re.compile(r"^\d\d of 7,925 features selected.* effect of 2 or more"))).to_be_visible()
    texts = figure_texts(page, "Volcano plot", tmp_path)[1]
    assert ("FBgn0039155" in texts, any("fold change" in text for text in texts if text)) == (True, True)


def test_from_genotypes_and_expression_to_genes_and_to_a_manhattan_plot(page, server, run, tmp_path):
    bed, genes, sheet = write_study(tmp_path)
    user = server.new_user()
    user.upload(genes, sheet)
    with cpcscreen.Client(server.url, user.token, progress=False) as client:
        dataset = client.upload(bed, genes)
    sign_in(page, server.url, user.token)
    page.goto(f"{server.url}/#/datasets/{dataset}")
    page.get_by_text("as in QTL mapping").click()
    press(page, "Tick all")
    page.get_by_label("Window, in bases").fill("50000")
    press(page, "Test the pairs")
    expect(page.locator(".headline")).to_contain_text("5 of 20 responses selected at FDR 0.05", timeout=300_000)
    expect(page.get_by_text("given 2 covariates")).to_be_visible()
    press(page, "g3")
    expect(page.get_by_role("region", name="Kept pairs").locator("tbody tr")).to_have_text([re.compile("g3v30")])
    with page.expect_download() as download:
        press(page, "Responses (TSV)")
    assert download.value.path().read_text().startswith("response\tn_features\tbest_feature")
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("link", name="Pairs within 50,000 bases")).to_be_visible()

    page.goto(f"{server.url}/#/datasets/{dataset}")
    choose(page, "Measurement", "g2")
    expect(run()).to_contain_text("1 variant rising with g2")
    assert "v20" in figure_texts(page, "Manhattan plot", tmp_path)[1]


def test_genes_that_matter_given_the_others(page, upload, run):
    upload(*study_files("nki"))
    page.get_by_role("radio", name="matter given the others").check()
    choose(page, "Matter for", "Survival")
    choose(page, "Time", "time_years")
    choose(page, "Event", "event")
    expect(run()).to_contain_text("There is one signal. It is one of")
    expect(page.get_by_label("Select by")).to_have_count(0)
    page.get_by_role("region", name="Signals").locator(".members").get_by_role("button").first.click()
    expect(page.get_by_text("The table and q are adjusted for the genes")).to_be_visible()
    expect(page.get_by_text(re.compile("Adjusted for the genes .* as the table is"))).to_be_visible()
    press(page, "Close")
    page.get_by_label("Splits").fill("2")
    press(page, "Estimate")
    expect(page.get_by_role("region", name="Signature")).to_contain_text("% of the splits", timeout=300_000)
    look(page, "signals")


def test_a_difference_of_effects(page, upload, run, genes, tmp_path):
    upload(*study_files("leukemia"))
    choose(page, "Groups", "lineage")
    choose(page, "Does the effect differ with another column?", "sex")
    expect(page.get_by_text("in interaction with sex")).to_be_visible()
    run()
    expect(page.get_by_text("the difference (T against B) is more positive in M than in F")).to_be_visible()
    genes.first.click()
    assert {"F", "M", "B", "T"} <= set(figure_texts(page, "As measured", tmp_path)[1])
