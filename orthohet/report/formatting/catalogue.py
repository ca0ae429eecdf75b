"""List every formatted table of a run. Each is written to a file of its name."""

from collections.abc import Callable

from orthohet.report.formatting import answer, checks, crude, diagnostics, patients, results
from orthohet.report.formatting.sheets import Sheet
from orthohet.report.formatting.table_one import table_one
from orthohet.report.view import View

OF_TABLES: dict[str, Callable[[View], Sheet]] = {
    "gap": results.gap,
    "hazards": results.hazards,
    "survival": results.survival,
    "overall": results.overall,
    "effects": results.effects,
    "slopes": results.slopes,
    "robustness": diagnostics.robustness,
    "refits": diagnostics.refits,
    "objections": diagnostics.objections,
    "severity_score": diagnostics.severity_score,
    "limits": diagnostics.limits,
    "placebo": diagnostics.placebo,
    "baseline": diagnostics.baseline,
    "overlap": diagnostics.overlap,
    "attrition": lambda view: patients.attrition(view.tables["attrition"], view.terms),
    "mortality": crude.mortality,
    "crude": crude.crude,
}
"""Each of these formats the result table of its name, if the run has that."""


def all_sheets(view: View) -> dict[str, Sheet]:
    sheets = {"characteristics": patients.characteristics(view), "groups": answer.groups(view)}
    if view.findings:
        sheets["findings"] = answer.findings(view)
    sheets["checks"] = checks.every_check(view)
    sheets |= {name: show(view) for name, show in OF_TABLES.items() if len(view.tables.get(name, ()))}
    sheets["tests"] = results.tests(view)
    sheets["missingness"] = patients.missingness(view)
    if view.terms.diagnosis:
        sheets["counts"] = crude.counts(view)
    if "planted" in view.tables["effects"]:
        sheets["planted"] = results.planted(view)
    sheets["table_1"] = table_one(view)
    return sheets
