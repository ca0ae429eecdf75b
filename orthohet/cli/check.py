"""`orthohet check`."""

from dataclasses import replace

from orthohet.cli import terminal
from orthohet.cli.flags import NO_FLAGS, TableFlags
from orthohet.cli.terminal import say


def check(*, source: TableFlags = NO_FLAGS) -> None:
    """Show a cohort's attrition and cell sizes, without fitting anything."""
    from orthohet.files import cache
    from orthohet.report.formatting import crude, patients
    from orthohet.report.text import about, cautions
    from orthohet.report.vocabulary import Vocabulary
    from orthohet.results import disclosure
    from orthohet.results.hiding import hidden_cells
    from orthohet.runs.inputs import is_usual, load_cohort, plan_run
    from orthohet.study.cohort import check_groups
    from orthohet.study.crude import crude_counts

    settings = source.settings()
    plan = plan_run(settings)
    if is_usual(settings, plan.query):  # the standard covariates change no count, and none is left out
        plan = replace(plan, settings=settings.model_copy(update={"covariates": []}))
    with cache.scratch() as scratch:
        found, facts = load_cohort(plan, scratch)
    reference = facts["reference"]
    counts = crude_counts(found, reference)
    least = settings.min_cell
    say(about.DATA[facts["data_kind"]])
    terms = Vocabulary.of({**facts, "settings": settings.model_dump()})
    attrition = disclosure.protect_attrition(found.attrition, counts, least) if least else found.attrition
    terminal.sheet(patients.attrition(terms.named({"attrition": attrition})["attrition"], terms))
    terminal.sheet(crude.cell_sizes(counts, hidden_cells(counts, least, reference), terms))
    if readings := facts.get("readings"):
        say("How each column without a role is read:" if facts["guessed"] else "How each covariate is read:")
        width = min(max(map(len, readings)), 30)
        for name, (kind, why) in readings.items():
            say(f"- {name:{width}}  {kind:8}  {why}")
    for name, reason in facts.get("left_out", {}).items():
        say(f"The column '{name}' {reason}, so it is left out. To use it, name it in --covariates.")
    if facts.get("guessed"):
        say("Nobody named the covariates, so they were guessed. `orthohet init` writes them down for you to edit.")
    question = facts.get("question", {})
    if "measured" in question:
        say(question["measured"])
    if "ethnicity" in facts["replaced"]:
        say(f"The reference group is {reference}.")
    if "left_out" in question:
        say(f"Not adjusted for: {', '.join(question['left_out'])}. {question['why_left_out']}")
    for note in (*cautions.asked_caveats(facts), *facts.get("notes", [])):
        say(note)
    for warning in facts["warnings"]:
        say(f"Warning: {warning}")
    if facts["clustered"]:
        say("Some people have several stays, so the inference will cluster by person.")
    check_groups(found, settings.subject, reference, settings.ethnicities)
