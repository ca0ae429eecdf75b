"""What each command does once its flags are read. Imports are late, so that no command waits for another's."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orthohet import terminal
from orthohet.eicu import cache
from orthohet.errors import InputError, discreet
from orthohet.parallel import Spread, processes
from orthohet.terminal import progress, say

if TYPE_CHECKING:
    from orthohet.report.sheets import Sheet
    from orthohet.study.settings import Settings


def show(sheet: "Sheet") -> None:
    terminal.table(sheet.caption, sheet.header, sheet.rows, sheet.labels)


@contextmanager
def spreading(name: str, prefect: bool, workers: int, dask: str | None) -> Iterator[Spread]:
    if prefect:
        from orthohet.flows.launch import prefect_spread

        with prefect_spread(name, workers, dask) as spread:
            yield spread
    else:
        yield processes(workers)


def show_run(folder: Path) -> None:
    from orthohet.report import words
    from orthohet.study.record import read_record
    from orthohet.study.tables import read_tables

    record, tables = read_record(folder), read_tables(folder / "tables")
    print()
    say(words.DATA[record["data_kind"]])
    say(words.headline(tables["effects"], record))
    for line in words.cautions(tables, record) + words.findings(tables["effects"], record):
        say(f"- {line}")
    if "previous" in record:
        say("Since the last run: " + (" ".join(record["previous"]["changes"]) or "nothing changed."))
    print(f"\nReport: {folder / 'report.html'}")


def synth(out: Path, stays: int, seed: int) -> None:
    from orthohet.eicu.synth import write_synthetic
    from orthohet.study.folders import check_destination, publish

    check_destination(out, "synth")
    with cache.scratch() as folder:
        write_synthetic(folder, stays, seed)
        publish(folder, out, "synth")
    say(f"Wrote {stays:,} synthetic stays in eICU's format to {out}.")


@discreet()
def check(settings: "Settings") -> None:
    from orthohet.report import results, words
    from orthohet.study import disclosure
    from orthohet.study.destination import check_run
    from orthohet.study.extract import check_groups, extract
    from orthohet.study.mortality import count_outcomes

    with cache.scratch() as scratch:
        found = extract(settings, check_run(settings, None), scratch)
    counts, least = count_outcomes(found.stays, settings.reference), settings.min_cell
    say(words.DATA[found.facts["data_kind"]])
    show(results.attrition(disclosure.protect_attrition(found.attrition, counts, least) if least else found.attrition))
    show(results.cell_sizes(counts, disclosure.hidden_cells(counts, least)))
    if found.facts["clustered"]:
        say("Some people have several stays, so the inference will cluster by person.")
    check_groups(found.stays, settings)


def compare(runs: list[Path], out: Path) -> None:
    from orthohet.report.page import write_comparison
    from orthohet.study.compare import comparison_table
    from orthohet.study.folders import check_destination, publish
    from orthohet.study.record import read_record
    from orthohet.study.tables import write_tables

    check_destination(out, "compare")
    table = comparison_table(runs)
    with cache.scratch() as folder:
        write_tables({"comparison": table}, folder)
        sheet = write_comparison(table, read_record(runs[0])["settings"]["reference"], folder)
        publish(folder, out, "compare")
    if len(table):
        show(sheet)
    else:
        say("None of the runs has a finding.")
    say(f"Comparison: {out}")


@discreet()
def reconcile(settings: "Settings", counts: Path | None, out: Path) -> None:
    from orthohet.report.words import DATA, number
    from orthohet.study import reconcile
    from orthohet.study.extract import database
    from orthohet.study.folders import check_destination, publish
    from orthohet.study.tables import write_tables

    check_destination(out, "reconcile", settings.data)
    target = reconcile.target_counts(counts)
    with cache.scratch() as scratch:
        with database(settings, [], scratch) as opened:
            ranking, kind = reconcile.rank(opened, target), opened.describe()["data_kind"]
        best, ties = ranking.iloc[0], int((ranking["distance"] == ranking["distance"].iloc[0]).sum())
        match = "exactly" if best["distance"] == 0 else f"to a distance of {best['distance']:.3f}"
        verdict = f"The best of {len(ranking):,} combinations of rules matches the twelve counts {match}."
        if ties > 1:
            verdict += f" {ties} combinations do equally well, and this one has the fewest rules."
        if kind != "full" and counts is None:
            verdict += " No match is to be expected, as this is not the full database."
        # Neighbouring combinations differ by a few patients, so under a minimum cell size no count is given.
        shown = ranking.iloc[:100, :2].round(2) if settings.min_cell else ranking.iloc[:100]
        write_tables({"ranking": shown.assign(data=kind)}, scratch / "output")
        sql = reconcile.cohort_sql(best["rules"].split("; ") if best["rules"] else [], f"{DATA[kind]}\n-- {verdict}")
        (scratch / "output" / "reconciled.sql").write_text(sql, encoding="utf-8")
        publish(scratch / "output", out, "reconcile")
    say(DATA[kind])
    terminal.table(
        verdict, ["Rules", "Distance"], [[r.rules or "none", number(r.distance, 3)] for r in shown.head(5).itertuples()]
    )
    if not settings.min_cell:
        rows = [[name, f"{wanted:,}", f"{best[name]:,}"] for name, wanted in zip(reconcile.NAMES, target, strict=True)]
        terminal.table("The best combination's counts.", ["Count", "Target", "Obtained"], rows)
    say(f"Cohort file: {out / 'reconciled.sql'}")


def show_cache() -> None:
    entries = cache.entries()
    say(f"The cache is {cache.root()}. It holds patient rows, and only you can read it.")
    if entries:
        rows = [[path.name, f"{path.stat().st_size / 1e6:,.1f}"] for path in entries]
        terminal.table("`orthohet cache clear` removes these tables.", ["Table", "MB"], rows)
    else:
        say("No table is cached.")


@discreet()
def fit(
    file: Path,
    roles: dict[str, str | None],
    reference: str,
    event: str | None,
    columns: dict[str, list[str] | None],
    options: dict[str, Any],
    out: Path | None,
) -> None:
    """``roles`` names the columns of the outcome, group and so on; ``columns`` the targets, covariates and the like."""
    from orthohet.datafile import label, lookalikes, read_frame
    from orthohet.report.words import number, probability
    from orthohet.study.tables import csv_text

    if out is not None and (out.exists() or not out.parent.is_dir()):
        raise InputError(f"{out} exists already, or its folder does not. Give --out the name of a new file.")
    given = {role: name for role, name in roles.items() if name is not None}
    named = [*given.values(), *(name for key in ("targets", "covariates", "adjust") for name in columns[key] or [])]
    if taken := set(given.values()).intersection(named[len(given) :]):
        raise InputError(
            f"'{taken.pop()}' cannot be a covariate as well as the outcome, group or the like. Name it once."
        )
    labels = [given[role] for role in ("group", "clusters", *(["y"] if event else [])) if role in given]
    frame = read_frame(file, named, labels, columns["covariates"] is not None, columns["ignore"] or [])
    vectors = {role: frame[name] for role, name in given.items()}
    if event is not None:
        if vectors["y"].nunique() != 2 or label(event) not in set(vectors["y"]):
            raise InputError(
                f"{file}: with --event, '{given['y']}' must have two values, one of them '{event}'. Recode it."
            )
        vectors["y"] = (vectors["y"] == label(event)).astype(float).where(vectors["y"].notna())
    elif vectors["y"].dtype.kind != "f":
        raise InputError(f"{file}: the outcome '{given['y']}' is text. Say which value is the event with --event.")

    from orthohet.inference.estimator import RiskHeterogeneity

    with warnings.catch_warnings(record=True) as caught:
        try:
            model = RiskHeterogeneity(**options).fit(
                frame.drop(columns=list(given.values())),
                reference=label(reference),
                targets=columns["targets"] or [],
                adjust=columns["adjust"],
                **vectors,
            )
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
    for warning in [*lookalikes(frame), *(each.message for each in caught)]:
        progress(f"Warning: {warning}")
    rows = [
        [str(r[0]), str(r[1]), *(number(value, 3) for value in r[2:7]), probability(r.p_value), r.status]
        for r in model.results_.itertuples(index=False)
    ]
    terminal.table(f"Differences from {reference}, on the {options['link']} scale.", list(model.results_), rows, 2)
    for test in model.joint_test().query("df > 1").itertuples():
        say(f"Joint test for {test.group}: χ² {test.statistic:.2f} on {test.df} df, p {probability(test.p_value)}.")
    if out is not None:
        out.write_bytes(csv_text(model.results_).encode())
