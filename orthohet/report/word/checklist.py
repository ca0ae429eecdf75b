"""Say where the manuscript meets each item of STROBE and RECORD. The items are summed up in our own words."""

from orthohet.report.formatting.sheets import Sheet
from orthohet.report.view import View

NOT_HERE = ""


def checklist(view: View) -> Sheet:
    """Make the checklist: each item's number and topic, where the draft meets it, and what the authors must add."""
    rows = [[f"STROBE {number}", *item] for number, item in _strobe(view).items()]
    rows += [[f"RECORD {number}", *item] for number, item in _record(view).items()]
    caption = (
        "The items of STROBE for cohort studies, and of its extension RECORD for routinely collected data. "
        "The topics are only summed up here: use the official checklists when you submit."
    )
    return Sheet(caption, ["Item", "Topic", "In this draft", "The authors must supply"], rows, labels=4)


def _strobe(view: View) -> dict[str, tuple[str, str, str]]:
    has_years = "years" in view.record.get("population", {})
    setting = "Where the data were collected" if has_years else "Where and in which years the data were collected"
    follow_up = "How follow-up was ascertained" if view.terms.kind.name == "time" else ""
    return {
        "1": ("Title and abstract", "A working title", "The design in the title, and the abstract"),
        "2": ("Background", NOT_HERE, "All of it"),
        "3": ("Aims and hypotheses", NOT_HERE, "All of it, and which comparisons were planned"),
        "4": ("Design", "Methods: Data and patients", "A name for the design"),
        "5": ("Setting and dates", "Methods: Data and patients", setting),
        "6": ("Who was eligible", "Methods: Data and patients; Figure 1", follow_up),
        "7": ("Variables", "Methods: Outcome and groups; Covariates", "Why these covariates were chosen"),
        "8": ("How each was measured", NOT_HERE, "How the groups, the outcome and the covariates were recorded"),
        "9": ("Bias", "Methods: Checks", "Any other bias that was considered"),
        "10": ("Size of the study", "Figure 1", "Why these data were enough"),
        "11": ("Handling of measurements", "Methods: Covariates; Estimation", ""),
        "12": ("Statistics, subgroups and missing data", "Methods: Covariates; Estimation; Checks", ""),
        "13": ("Numbers at each stage", "Figure 1; Supplement", ""),
        "14": ("The patients, and what is missing", "Table 1; Supplement", ""),
        "15": ("Outcomes", "Tables 1 and 2", ""),
        "16": ("Unadjusted and adjusted estimates", "Table 2; Figure 2", ""),
        "17": ("Subgroups and sensitivity analyses", "Results: Checks; Supplement", "Any other runs that were made"),
        "18": ("Main results, against the aims", NOT_HERE, "All of it"),
        "19": ("Limitations", "Supplement: Limits of the analysis", "Their likely size and direction"),
        "20": ("Interpretation", NOT_HERE, "All of it"),
        "21": ("To whom the results apply", NOT_HERE, "All of it"),
        "22": ("Funding", NOT_HERE, "All of it"),
    }


def _record(view: View) -> dict[str, tuple[str, str, str]]:
    sql = "Supplement: The cohort's SQL" if view.record["cohort_sql"] else NOT_HERE
    extraction = "How the table was extracted" if view.terms.table else ""
    return {
        "1.1": ("The kind of data, in the title or abstract", NOT_HERE, "All of it"),
        "1.2": ("Region and period, in the title or abstract", NOT_HERE, "All of it"),
        "1.3": ("Any linkage, in the title or abstract", NOT_HERE, "All of it, if data were linked"),
        "6.1": ("The codes and rules that select patients", sql or "Figure 1", extraction),
        "6.2": ("Validation of those rules", NOT_HERE, "Any study that validates them"),
        "6.3": ("A diagram of any linkage", NOT_HERE, "All of it, if data were linked"),
        "7.1": ("The codes behind each variable", sql, "The definitions of the columns that were used"),
        "12.1": ("The authors' access to the data", NOT_HERE, "All of it"),
        "12.2": ("Cleaning", "Methods: Covariates; Supplement: Notes on the data", "Any cleaning before this run"),
        "12.3": ("How data were linked", NOT_HERE, "All of it, if data were linked"),
        "13.1": ("Selection, in detail", "Figure 1; Supplement", ""),
        "19.1": ("Data that were collected for another purpose", "Supplement: Limits of the analysis", "A discussion"),
        "22.1": ("Access to the protocol, data and code", "Methods: Software", "Where readers can get them"),
    }
