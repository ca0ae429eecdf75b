"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from orthohet.cli import app
from orthohet.sources.eicu.catalog import COVARIATES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = "checks cohorts compare concepts data library outcomes python scheduling sql tables trust".split()


@pytest.mark.parametrize("name", WITH_EXAMPLES)
@pytest.mark.trial
def test_examples_run(name, cli, registry, monkeypatch, tmp_path):
    monkeypatch.setenv("ORTHOHET_CACHE", str(tmp_path / "cache"))
    cli("synth", "--out", "eicu", "--stays", 6000)
    registry.to_csv("stays.csv", index=False)
    lab = pd.read_csv("eicu/patient.csv.gz", usecols=["patientunitstayid"])
    lab.assign(labname="lactate", labresult=2, labresultoffset=30).to_csv("eicu/lab.csv")
    ran = 0
    for language, code in re.findall(
        r"```(\w+)\n(.*?)```", (ROOT / "docs" / f"{name}.md").read_text("utf-8"), re.DOTALL
    ):
        if language in ("sql", "toml"):
            (tmp_path / code.split()[1]).write_text(code)
        elif language == "python" and "PREFECT_API_URL" not in code:  # tests/flows runs that one, with its server
            exec(code, {})
            ran += 1
        for line in code.splitlines() if language == "sh" else []:
            _, *args = shlex.split(line, comments=True)
            if args[0] == "serve":  # it never returns; tests/flows runs one
                app.parse_args(args, exit_on_error=False)
            else:
                ran += bool(cli(*args, *["--no-prefect"] * (args[0] in ("run", "grid"))).out)
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_readme_leads_to_every_page():
    assert set(re.findall(r"\(docs/(\w+\.md)\)", PAGES[0].read_text("utf-8"))) == {page.name for page in PAGES[1:]}


def test_every_covariate_is_documented():
    assert set(COVARIATES) <= set(re.findall(r"`(\w+)`", (ROOT / "docs" / "data.md").read_text("utf-8")))
