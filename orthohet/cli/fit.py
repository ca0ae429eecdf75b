"""`orthohet fit`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from orthohet.cli import terminal
from orthohet.cli.flags import LibraryMethod, Names, Natural, Positive
from orthohet.cli.terminal import say
from orthohet.errors import InputError
from orthohet.runs.options import Learner
from orthohet.runs.progress import progress

if TYPE_CHECKING:
    import pandas as pd

    from orthohet.files.reader import Contents


def fit(
    file: Path,
    /,
    *,
    outcome: str,
    group: str,
    reference: str,
    targets: Names,
    event: str | None = None,
    covariates: Names | None = None,
    ignore: Names | None = None,
    adjust: Names | None = None,
    categorical: Names | None = None,
    numeric: Names | None = None,
    missing: Names | None = None,
    cluster: str | None = None,
    exposure: str | None = None,
    time: str | None = None,
    baseline: str | None = None,
    link: Literal["logit", "identity", "log"] | None = None,
    method: LibraryMethod = "calibrated",
    learner: Learner = "xgboost",
    propensity: Learner = "glm",
    folds: Positive | None = None,
    repeats: Positive | None = None,
    seed: Natural = 0,
    out: Path | None = None,
) -> None:
    """Apply the method to any table: CSV, Parquet, Excel, Stata, SAS or SPSS.

    Args:
        file: A table with a row for each observation.
        outcome: The outcome's column.
        group: The column of group labels.
        reference: The group to compare with.
        targets: The columns whose effect may differ between groups, and is tested.
        event: The value that counts as 1, if the outcome is text.
        covariates: The other covariates. The default is every other column, less ids, dates and any that
            gives the outcome away.
        ignore: Columns to leave out, such as ids.
        adjust: The other covariates whose effect may differ between groups. The default is all.
        categorical: Columns whose numbers are codes, and not quantities.
        numeric: Columns whose numbers are quantities, though they might be codes.
        missing: Values that mean 'not recorded', such as 999.
        cluster: A column that labels dependent rows, such as a person's or a hospital's.
        exposure: A column of time at risk, for the log link.
        time: A column with the time to the event or to censoring. Effects are then on the log hazard.
        baseline: A column of predictions to use instead of a learner.
        link: logit for 0/1 outcomes, which is the default; identity for continuous ones; log for counts and times.
        method: calibrated holds its error rates in small groups; paper is as published.
        learner: The baseline's learner.
        propensity: The learner of group membership.
        folds: Folds of cross-fitting.
        repeats: Splits to average over.
        seed: The seed of the folds and learners.
        out: A new CSV file for the results.
    """
    roles = {"y": outcome, "group": group, "clusters": cluster, "exposure": exposure, "baseline": baseline}
    roles = roles | {"time": time}
    link = link or ("log" if time else "logit")
    columns = {"targets": targets, "covariates": covariates, "ignore": ignore, "adjust": adjust}
    columns |= {"categorical": categorical, "numeric": numeric, "missing": missing}
    options = {"link": link, "method": method, "learner": learner, "propensity": propensity, "random_state": seed}
    _fit(file, roles, reference, event, columns, options | {"folds": folds, "repeats": repeats}, out)


def _fit(
    file: Path,
    roles: dict[str, str | None],
    reference: str,
    event: str | None,
    columns: dict[str, list[str] | None],
    options: dict[str, Any],
    out: Path | None,
) -> None:
    """``roles`` names the columns of the outcome, group and so on; ``columns`` the targets, covariates and the like."""
    from orthohet.files.reader import label, lookalikes, read_contents
    from orthohet.results.storage import csv_text

    if out is not None and (out.exists() or not out.parent.is_dir()):
        raise InputError(f"{out} exists already, or its folder does not. Give --out the name of a new file.")
    given = {role: name for role, name in roles.items() if name is not None}
    named = [*given.values(), *(name for key in ("targets", "covariates", "adjust") for name in columns[key] or [])]
    if taken := set(given.values()).intersection(named[len(given) :]):
        raise InputError(
            f"'{taken.pop()}' cannot be a covariate as well as the outcome, group or the like. Name it once."
        )
    labels = [given[role] for role in ("group", "clusters", *(["y"] if event else [])) if role in given]
    only_named = columns["covariates"] is not None
    ignore = columns["ignore"] or []
    contents = read_contents(
        file,
        named + (columns["numeric"] or []),
        only_named=only_named,
        ignore=ignore,
        text=labels + (columns["categorical"] or []),
        numeric=columns["numeric"] or [],
        missing=columns["missing"] or [],
    )
    vectors = {role: contents.frame[name] for role, name in given.items()}
    vectors["y"] = _outcome(vectors["y"], event, file)
    if vectors["y"].isna().all():
        raise InputError(f"{file}: the outcome '{given['y']}' is blank in every row. Check that column.")
    frame = _covariates(contents, vectors, columns)
    for warning in (*contents.warnings, *lookalikes(frame)):
        progress(f"Warning: {warning}")

    from orthohet.library.estimator import RiskHeterogeneity

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            model = RiskHeterogeneity(**options).fit(
                frame,
                reference=label(reference),
                targets=columns["targets"] or [],
                adjust=columns["adjust"],
                **vectors,
            )
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        finally:
            for each in caught:
                progress(f"Warning: {each.message}")
    if out is not None:
        out.write_bytes(csv_text(model.results_).encode())
    scale = "log hazard" if "time" in given else options["link"]
    _show(model.results_, model.joint_test(), f"Differences from {label(reference)}, on the {scale} scale.")


def _outcome(column: "pd.Series", event: str | None, file: Path) -> "pd.Series":
    from orthohet.files.reader import as_numbers, label

    if event is not None:
        if column.nunique() != 2 or label(event) not in set(column):
            raise InputError(
                f"{file}: with --event, '{column.name}' must have two values, one of them '{event}'. Recode it."
            )
        return (column == label(event)).astype(float).where(column.notna())
    if column.dtype.kind != "f":  # Parquet may hold numbers as text
        column = as_numbers(column)
    if column.dtype.kind != "f":
        raise InputError(f"{file}: the outcome '{column.name}' is text. Say which value is the event with --event.")
    return column


def _covariates(
    contents: "Contents", vectors: dict[str, "pd.Series"], columns: dict[str, list[str] | None]
) -> "pd.DataFrame":
    """The columns without a role, read as a study reads them, with a warning for each guess."""
    import pandas as pd

    from orthohet.screening.columns import IF_LATER, IF_UNMEANT, Wishes, covariate_columns, read_columns, warn_of

    candidates = contents.frame.drop(columns=[vector.name for vector in vectors.values()])
    known = {"outcome": "y", "group": "group", "person": "clusters", "time": "time"}
    stays = pd.DataFrame({role: vectors[key] for role, key in known.items() if key in vectors}).dropna(subset="outcome")
    named = [name for key in ("targets", "covariates", "adjust") for name in columns[key] or []]
    # A target's effect is asked for as it stands, so only --categorical makes it a category.
    numbers = [
        name
        for name in (*(columns["targets"] or []), *(columns["numeric"] or []))
        if name in candidates.select_dtypes("number")
    ]
    readings = read_columns(candidates.loc[stays.index], stays, Wishes(named, numeric=numbers), contents.codes)
    for name, reading in readings.items():
        if not reading.used:
            progress(
                f"Warning: The column '{name}' {reading.reason}, so it is left out. To use it, name it in --covariates."
            )
    for warning in warn_of(readings):
        if not warning.endswith((IF_LATER, IF_UNMEANT)):  # the estimator warns of those
            progress(f"Warning: {warning}")
    return covariate_columns(candidates, readings, float)


def _show(results: "pd.DataFrame", joint: "pd.DataFrame", caption: str) -> None:
    from orthohet.report.words import number, probability

    rows = [
        [str(r[0]), str(r[1]), *(number(value, 3) for value in r[2:7]), probability(r[7]), r[8]]
        for r in results.itertuples(index=False)
    ]
    terminal.table(caption, list(results), rows, 2)
    for group, statistic, df, p_value in joint.query("df > 1").itertuples(index=False):
        say(f"Joint test for {group}: χ² {statistic:.2f} on {df} df, p {probability(p_value)}.")
