"""`orthohet reconcile`."""

from pathlib import Path

from orthohet.cli import terminal
from orthohet.cli.flags import NO_FLAGS, REPORTS, DataFlags
from orthohet.cli.terminal import say


def reconcile(*, out: Path = REPORTS / "reconcile", counts: Path | None = None, source: DataFlags = NO_FLAGS) -> None:
    """Search for the inclusion rules that give the paper's twelve counts, and write any that fit as a cohort file.

    Args:
        out: The folder for reconciled.sql and ranking.csv.
        counts: A table like mortality.csv to match instead of the paper's.
    """
    from orthohet.errors import InputError
    from orthohet.files import cache
    from orthohet.paper import reconcile
    from orthohet.report.text.about import DATA
    from orthohet.report.words import number
    from orthohet.results.storage import write_csv
    from orthohet.runs.archive.folders import check_destination, publish
    from orthohet.runs.inputs import source_of
    from orthohet.runs.progress import progress

    settings = source.settings()
    check_destination(out, "reconcile", settings.data)
    target = reconcile.target_counts(counts)
    data = source_of(settings)
    if data.catalog.source != "eicu":
        raise InputError(
            f"{settings.data} holds {data.catalog.name}, and the paper's counts are eICU's. Give its folder."
        )
    rules = reconcile.possible_rules(data.has)
    tables = sorted({"apachePatientResult"}.union(*map(reconcile.tables_of, rules)))
    with cache.scratch() as scratch:
        progress(f"Reading {', '.join(tables)}")
        with data.open(tables, scratch) as opened:
            progress(f"Combining {len(rules)} rules")
            ranking, tried = reconcile.rank(opened, target, rules)
            kind = opened.describe()["data_kind"]
        best = ranking.iloc[0]
        fits = reconcile.fits(best[reconcile.NAMES].to_numpy(), target)
        verdict = f"The best of {tried:,} combinations of rules "
        if not fits:
            verdict = f"Nothing fits. {verdict}misses a count by over 1%, so the true rules are not among these."
        elif best["distance"]:
            verdict += "comes within 1%, or one stay, of each of the twelve counts, but does not match them."
        else:
            verdict += "matches the twelve counts exactly."
        if fits and best["ties"] > 1:
            verdict += f" {best['ties']:,} combinations do equally well, and this one has the fewest rules."
        if kind != "full" and counts is None:
            verdict += " No match is to be expected, as this is not the full database."
        # Neighbouring combinations differ by a few patients, so under a minimum cell size no count is given.
        shown = ranking.iloc[:, :2].round(2) if settings.min_cell else ranking
        write_csv(shown.assign(data=kind), scratch / "output" / "ranking.csv")
        if fits:
            sql = reconcile.cohort_sql(list(filter(None, best["rules"].split("; "))), f"{DATA[kind]}\n-- {verdict}")
            (scratch / "output" / "reconciled.sql").write_text(sql, encoding="utf-8")
        publish(scratch / "output", out, "reconcile")
    say(DATA[kind])
    terminal.table(
        verdict, ["Rules", "Distance"], [[r.rules or "none", number(r.distance, 3)] for r in shown.head(5).itertuples()]
    )
    if not settings.min_cell:
        rows = [[name, f"{wanted:,}", f"{best[name]:,}"] for name, wanted in zip(reconcile.NAMES, target, strict=True)]
        terminal.table("The best combination's counts.", ["Count", "Target", "Obtained"], rows)
    if untried := [rule for rule in reconcile.RULES if rule not in rules]:
        say(f"Not tried, as the data lack their tables: {'; '.join(untried)}.")
    say(f"Cohort file: {out / 'reconciled.sql'}" if fits else f"No cohort is written. Ranking: {out / 'ranking.csv'}")
