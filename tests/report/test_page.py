import math
import re
import shutil
import subprocess
from pathlib import Path

import docx
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import orthohet
from orthohet.report.files import write_report
from orthohet.report.formatting.sheets import Sheet, latex, markdown
from orthohet.report.word.document import write_tables

HOSTILE = r"<script>document.title=1</script> $\bad{ 5%_&|"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--disable-component-update"]
        )


def visit(browser, run, width=1200):
    page, trouble = browser.new_page(viewport={"width": width, "height": 900}, offline=True), []
    page.on("request", lambda request: request.url.startswith(("data:", "file:")) or trouble.append(request.url))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.goto((run / "report.html").as_uri())
    assert not trouble
    assert page.evaluate("document.images.length > 1 && [...document.images].every(image => image.naturalWidth)")
    return page


def unfold(page):
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    return page


def rows(page, table):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.locator(f"#{table} tr").evaluate_all(script)


def test_the_first_screen_has_the_answer(browser, large_run):
    page, run = visit(browser, large_run), orthohet.open_run(large_run)
    found = run.tables["effects"].query("verdict == 'finding'")
    header, *shown = rows(page, "findings")
    assert len(shown) == len(found) > 0
    for cell in found.itertuples():
        label = f"{cell.ethnicity}, {run.record['diagnosis_names'][cell.diagnosis]}"
        (row,) = [dict(zip(header, row, strict=True)) for row in shown if row[0] == label]
        assert row["Died"] == f"{cell.deaths} of {cell.n} ({cell.deaths / cell.n:.1%})"
        expected = float(row["Expected in comparable Caucasian patients"].rstrip("%"))
        assert expected == pytest.approx(100 * cell.expected / cell.n, abs=1)
        ratios = map(float, re.findall(r"[\d.]+", row["Adjusted odds ratio (95% CI)"]))
        assert list(ratios) == pytest.approx([math.exp(x) for x in (cell.estimate, cell.ci_low, cell.ci_high)], 0.005)
        assert row["In short"].startswith("Higher")
    box = page.locator("#findings").bounding_box()
    assert box["y"] + box["height"] < 900
    for shown_elsewhere in (repr(run), run._repr_html_()):
        assert all(sentence in shown_elsewhere for sentence in page.locator("#lead li").all_inner_texts())
    assert "Synthetic data" in page.locator("header").inner_text()
    assert page.locator("details[open]").count() == 0


def test_the_details_use_names_and_fit_a_laptop(browser, large_run):
    page = unfold(visit(browser, large_run))
    assert not {"nan", "None", "inf", "PNA", "CVOther"} & set(re.findall(r"\w+", page.inner_text("body")))
    assert page.evaluate("[...document.querySelectorAll('.scroll')].every(box => box.scrollWidth <= box.clientWidth)")
    assert page.locator("#planted tbody tr").count() >= 3
    assert "cross-fitted in 3 folds" in page.locator("#methods-text").inner_text()
    assert not re.search(r"--[a-z]", page.inner_text("body"))


def test_a_failed_placebo_and_a_doubtful_finding_are_set_apart(browser, large_run, tmp_path):
    run = orthohet.open_run(large_run)
    effects = run.tables["effects"]
    effects.loc[effects.p_value.idxmin(), "reading"] = "between_hospitals"
    failed = {"placebo": {"draws": 20, "with_finding": 9, "allowed": 0.05, "failed": True}}
    write_report(run.tables, run.record | failed, tmp_path, [])
    page = unfold(visit(browser, tmp_path))
    text = page.inner_text("#first-screen")
    assert text.index("a false difference in 9 of 20") < text.index(page.locator("#lead li").first.inner_text())
    doubted = run.record["diagnosis_names"][effects.diagnosis[effects.p_value.idxmin()]]
    assert any(doubted in row for row in page.locator("#findings tr.doubtful").all_inner_texts())
    assert not any(doubted in row for row in page.locator("#findings tr.finding").all_inner_texts())
    for name in ("tables.docx", "manuscript.docx"):
        assert any("cannot be trusted" in part.text for part in docx.Document(tmp_path / name).paragraphs)


def test_table_1_is_the_tables_own_on_the_page_and_in_word(browser, registry, tmp_path):
    roles = {"outcome": "dead", "group": "origin", "reference": "A", "diagnosis": "illness", "ignore": "site"}
    orthohet.run(table=registry, out=tmp_path / "run", learner="glm", **roles)
    page = unfold(visit(browser, tmp_path / "run"))
    shown, b = rows(page, "characteristics"), registry[registry.origin == "B"]
    labels, column = [row[0] for row in shown], [row[shown[0].index("B")] for row in shown]
    for label, some in (("“dead”", b.dead == 1), ("burn", b.illness == "burn"), ("f", b.sex == "f")):
        assert column[labels.index(label)] == f"{some.sum()} ({some.mean():.1%})"
    assert column[labels.index("Stays")] == str(len(b))
    assert column[labels.index("age")] == f"{b.age.mean():.1f} ({b.age.std():.1f})"
    quartiles = map(float, re.findall(r"[\d.]+", column[labels.index("age") + 1]))
    assert list(quartiles) == pytest.approx(list(b.age.quantile([0.5, 0.25, 0.75])), abs=0.5)
    word = docx.Document(tmp_path / "run" / "tables.docx").tables[0]
    assert [[cell.text for cell in row.cells] for row in word.rows] == shown
    text = page.inner_text("body")
    assert not re.search(r"eICU|APACHE|[Ee]thnicity|\(level \d", text)
    assert "not compared within the same hospital" in text
    assert not re.search(r"--[a-z]|z-test|[Ll]inear adjustment", text)


def test_a_table_too_wide_for_word_is_continued(tmp_path):
    header = ["Row", *(f"group {i}" for i in range(30))]
    write_tables([Sheet("Wide.", header, [["age", *["1,234.5 (1,234.5)"] * 30]])], "Title", [], tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    headings, page = [[cell.text for cell in table.rows[0].cells] for table in document.tables], document.sections[0]
    assert [name for part in headings for name in part[1:]] == header[1:]
    assert {part[0] for part in headings} == {"Row"}
    for table in document.tables:
        widths = [column.width for column in table.columns]
        assert sum(widths) <= page.page_width - page.left_margin - page.right_margin
        assert min(widths[1:]).pt > 70  # that figure in 8-point Arial takes 61


def test_the_manual_lists_each_table_and_its_columns(large_run):
    manual = (Path(__file__).parents[2] / "docs" / "results.md").read_text()
    sections = dict(re.findall(r"^## `?(\w+)`?$(.*?)(?=^## |\Z)", manual, re.MULTILINE | re.DOTALL))
    for name, table in orthohet.open_run(large_run).tables.items():
        columns = ["rule", "stays"] if name == "attrition" else [column for column in table if column != "data"]
        assert set(columns) <= set(re.findall(r"\w+", " ".join(re.findall("`[^`]+`", sections[name]))))


def test_the_table_sorts_by_value(browser, large_run):
    page = unfold(visit(browser, large_run))
    sizes = sorted(pd.read_csv(large_run / "tables" / "effects.csv").n)
    for expected in (sizes, sizes[::-1]):
        page.locator("#effects").get_by_role("button", name="Stays").click()
        assert page.locator("#effects td:nth-child(3)").all_inner_texts() == [f"{n:,}" for n in expected]


def test_the_page_fits_a_phone_and_a_sheet_of_paper(browser, large_run):
    assert unfold(visit(browser, large_run, 360)).evaluate("document.documentElement.scrollWidth") <= 360
    page = unfold(visit(browser, large_run, 688))  # A4 less its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 688


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
def test_what_is_folded_prints_in_full_with_headings_on_each_sheet(browser, large_run, tmp_path):
    visit(browser, large_run).pdf(path=tmp_path / "page.pdf", format="A4")
    text = subprocess.run(["pdftotext", tmp_path / "page.pdf", "-"], capture_output=True, text=True, check=True).stdout
    assert "We used" in text
    assert "Brier score" in text
    assert sum("In short" in sheet for sheet in text.split("\f")) > 1


def test_no_findings_are_said_plainly(small_run):
    page = (small_run / "report.html").read_text()
    assert "No subgroup of ethnicity and diagnosis stood out" in page
    assert 'id="findings"' not in page


def test_users_text_stays_text(browser, small, cli, tmp_path):
    columns = f"if(age > 60, '{HOSTILE}', '=1+1') AS diagnosis, age % 7 AS \"{HOSTILE}\""
    (tmp_path / "c.sql").write_text(
        f'WITH "{HOSTILE}" AS (FROM stays) SELECT patientunitstayid, {columns} FROM "{HOSTILE}"'
    )
    cli("run", "--data", small, "--cohort", "c.sql", "--out", "run", "--no-prefect", "--name", HOSTILE)
    page = unfold(visit(browser, tmp_path / "run"))
    assert HOSTILE in page.locator("#effects").inner_text()
    assert page.locator("script").count() == 1
    assert ",'=1+1," in (tmp_path / "run" / "tables" / "effects.csv").read_text()


@pytest.mark.trial
def test_the_papers_tables_stand_beside_the_published_ones(small, cli, tmp_path):
    cli("run", "--data", small, "--cohort", "paper", "--method", "paper", "--out", "run", "--no-prefect")
    assert "No match is to be expected" in (tmp_path / "run" / "report.html").read_text()
    alive = pd.read_csv(tmp_path / "run" / "tables" / "mortality.csv").alive[0]
    assert f"| Alive | {alive} |" in (tmp_path / "run" / "markdown" / "paper_table_2.md").read_text()
    assert (
        f"| 33,427 | {alive} | −{33_427 - alive:,} |"
        in (tmp_path / "run" / "markdown" / "paper_comparison.md").read_text()
    )


def test_exports_escape_text():
    sheet = Sheet("100%", ["a", "b"], [[r"[x] $\y_<|&", "−∞"]])
    assert r"{[}x{]} \$\textbackslash{}y\_\textless{}\textbar{}\& & $-$$\infty$ \\" in latex(sheet)
    assert r"| \[x\] \$\\y\_&lt;\|&amp; | −∞ |" in markdown(sheet)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.trial
def test_the_latex_tables_compile_and_fit(large_run, tmp_path):
    tables = "\n".join(path.read_text() for path in sorted((large_run / "latex").iterdir()))
    preamble = (
        r"\documentclass{article}\usepackage{booktabs,longtable}\usepackage[a4paper,landscape,margin=15mm]{geometry}"
    )
    (tmp_path / "all.tex").write_text(rf"{preamble}\begin{{document}}{tables}\end{{document}}")
    log = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert r"Overfull \hbox" not in log
