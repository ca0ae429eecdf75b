"""What a run gains from the paper: tables of published figures, and their part of the page."""

from pathlib import Path

from orthohet.paper.published import paper_table
from orthohet.paper.sheets import paper_sheets
from orthohet.paper.totals import totals_section
from orthohet.report.formatting.sheets import Section
from orthohet.results.record import Setup
from orthohet.results.schema import Tables

NO_MATCH = "No match is to be expected: the paper used the full credentialed database, and this run did not."
RECONSTRUCTION = (
    "Xu, Maity and Dubin state neither their inclusion rules nor their covariates, so any cohort is a reconstruction. "
    "With the full database, `orthohet reconcile` searches for the rules that come nearest to their counts. "
    "They print 9.77% for Caucasian mortality; their counts give 9.76%."
)
AUTHORS = (
    "Their code gives every diagnosis the first covariate's linear adjustment, which may be why their Table 3 shows "
    "0.00 throughout; here each has its own."
)
NOT_AUTHORS = "Their Table 3 came from their code, which `--method authors` follows and this run's method does not."


def paper_tables(tables: Tables, record: Setup) -> Tables:
    """From a run's tables after disclosure control. There are none unless the run is like the paper's."""
    settings = record["settings"]
    if record["source"] != "eicu" or record["reference"] != "Caucasian":
        return {}
    like_paper = settings["method"] != "calibrated" or Path(settings["cohort"]).stem == "paper"
    own = record["replaced"] == ["died"] and not settings.get("outcome") and not settings.get("time")
    their_outcome = own and "actualhospitalmortality" in record["cohort_sql"].lower()
    if not like_paper or (record["replaced"] and not their_outcome):
        return {}
    return {"paper": paper_table(tables["mortality"], tables["effects"])}


def paper_sections(tables: Tables, record: Setup) -> list[Section]:
    sections = [totals_section(record["totals"], record["source"])] if record.get("totals") else []
    if "paper" in tables:
        warnings = [] if record["data_kind"] == "full" else [NO_MATCH]
        paragraphs = [RECONSTRUCTION, AUTHORS if record["settings"]["method"] == "authors" else NOT_AUTHORS]
        sections.append(Section("The paper's tables", warnings, paragraphs, paper_sheets(tables["paper"])))
    return sections
