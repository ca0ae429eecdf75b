"""The record of a run, which is stored as ``run.json``. docs/record.md says what each key holds.

The record grows as the run goes on, and each type below is one stage of it. A step adds its own keys, and never changes
the settings.
"""

from typing import Any, NotRequired, TypedDict

FORMAT_VERSION = 2
"""This rises only when a key changes its meaning. A new key needs no new format."""

Cell = list[str]
"""A group and a diagnosis. JSON has no tuples."""


class InputFile(TypedDict):
    """One file that was read."""

    file: str
    sha256: str
    verified: bool
    cached: bool


class QuestionFacts(TypedDict, total=False):
    """How the question differs from the default one, in words for the reader."""

    outcome: str
    unit: str
    measured: str
    fatal: bool
    time: str
    group: str
    diagnosis: str
    limits: list[str]
    caveats: list[str]
    left_out: list[str]
    why_left_out: str


class Total(TypedDict):
    """A figure that a database's maintainers publish, and what this run counted."""

    figure: str
    published: int
    obtained: int | None


class PageNotice(TypedDict):
    """What the page shows of a warning."""

    text: str
    grave: bool


class Population(TypedDict, total=False):
    """The size of the cohort, as far as it is known and may be shown."""

    stays: int
    people: int
    hospitals: int
    years: list[int]


class PlaceboSummary(TypedDict):
    """The table ``placebo``, summed up."""

    draws: int
    with_finding: int
    with_holding: NotRequired[int]
    own_hospitals: NotRequired[float]
    allowed: float
    failed: bool


class Previous(TypedDict):
    """What has changed since the study's last run."""

    started: str | None
    changes: list[str]
    finding_changes: list[str]
    findings_changed: bool


class DataFacts(TypedDict):
    """Which data were read."""

    source: str
    source_credit: NotRequired[str]
    data_kind: str
    inputs: dict[str, InputFile]


class SourceFacts(DataFacts):
    """What a source says of the cohort that it has built."""

    reference: str
    replaced: list[str]
    warnings: list[str]
    question: NotRequired[QuestionFacts]

    # Only eICU and MIMIC-IV have these.
    returned: NotRequired[list[str]]
    outcome_is_death: NotRequired[bool]
    diagnosis_names: NotRequired[dict[str, str]]
    totals: NotRequired[list[Total]]

    # Only a user's own table has these.
    notes: NotRequired[list[str]]
    labels: NotRequired[dict[str, Any]]
    guessed: NotRequired[bool]
    left_out: NotRequired[dict[str, str]]
    readings: NotRequired[dict[str, list[str]]]


class CohortFacts(SourceFacts):
    """All that is known of a cohort before anything is fitted."""

    notices: list[PageNotice]
    kind: str
    clustered: bool
    covariates: list[str]
    adjusters: list[str]
    incomplete: list[str]
    covariate_names: dict[str, str]


class StudyFacts(CohortFacts):
    """The cohort, and how it is split for cross-fitting."""

    folds: int
    repeats: int
    population: Population


class Setup(StudyFacts):
    """All that a run is made from."""

    format_version: int
    study: str
    started: str
    settings: dict[str, Any]
    seed: int
    cohort_sql: str
    queries: dict[str, str]
    versions: dict[str, str]


class Record(Setup):
    """A whole record: the setup, and what came of it."""

    placebo: NotRequired[PlaceboSummary]
    findings: list[Cell]
    holding: list[Cell] | None
    hidden_findings: int
    tables: dict[str, str]
    columns: dict[str, list[str]]
    timings: dict[str, float]
    previous: NotRequired[Previous]
    filled_in: NotRequired[list[str]]
