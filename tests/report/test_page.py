import shutil
import subprocess

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from orthohet.report.sheets import Sheet, latex, markdown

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


def visit(browser, run, width=1280):
    page, trouble = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on("request", lambda request: request.url.startswith(("data:", "file:")) or trouble.append(request.url))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.goto((run / "report.html").as_uri())
    assert not trouble
    assert page.evaluate("document.images.length > 3 && [...document.images].every(image => image.naturalWidth)")
    return page


def test_the_page_opens_with_its_findings(browser, large_run):
    page, effects = visit(browser, large_run), pd.read_csv(large_run / "tables" / "effects.csv")
    cell = effects.sort_values("p_value").iloc[0]
    first = page.locator("main li").first.inner_text()
    assert first.startswith(f"{cell.ethnicity} patients admitted with {cell.diagnosis} had higher odds")
    assert f"{cell.deaths} of {cell.n} stays ended in death, against {cell.expected:.1f}" in first
    assert "Synthetic data" in page.locator("header").inner_text()
    assert page.locator("#planted tbody tr").count() == 3
    assert "cross-fitted in 3 folds" in page.locator("#methods-text").inner_text()
    assert "nan" not in page.inner_text("body").lower().split()


def test_the_table_sorts_by_value(browser, large_run):
    page = visit(browser, large_run)
    sizes = sorted(pd.read_csv(large_run / "tables" / "effects.csv").n)
    for expected in (sizes, sizes[::-1]):
        page.locator("#effects").get_by_role("button", name="Stays").click()
        assert page.locator("#effects td:nth-child(3)").all_inner_texts() == [f"{n:,}" for n in expected]


def test_the_page_fits_a_phone_and_a_sheet_of_paper(browser, large_run):
    assert visit(browser, large_run, 360).evaluate("document.documentElement.scrollWidth") <= 360
    page = visit(browser, large_run, 688)  # A4 less its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 688


def test_no_findings_are_said_plainly(small_run):
    assert "No findings" in (small_run / "report.html").read_text()


def test_users_text_stays_text(browser, small, cli, tmp_path):
    columns = f"if(age > 60, '{HOSTILE}', '=1+1') AS diagnosis, age % 7 AS \"{HOSTILE}\""
    (tmp_path / "c.sql").write_text(
        f'WITH "{HOSTILE}" AS (FROM stays) SELECT patientunitstayid, {columns} FROM "{HOSTILE}"'
    )
    cli("run", "--data", small, "--cohort", "c.sql", "--out", "run", "--no-prefect", "--name", HOSTILE)
    page = visit(browser, tmp_path / "run")
    assert HOSTILE in page.locator("#effects").inner_text() and page.locator("script").count() == 1
    assert ",'=1+1," in (tmp_path / "run" / "tables" / "effects.csv").read_text()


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
