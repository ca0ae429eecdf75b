"""On the full database, compare the extraction with the totals that its maintainers publish.

MIMIC-IV's are the rows of its tables. eICU's are from Pollard et al. (2018), Scientific Data 5:180178. Its
diagnosis groups count the stays with an APACHE IVa prediction. Its table swaps the labels of CHF and Trauma, as the
notebook that made it shows; they are right here.
"""

from orthohet.database.connection import literal
from orthohet.database.opening import Database
from orthohet.errors import Caution
from orthohet.report.formatting.sheets import Section, Sheet
from orthohet.report.words import NOTHING
from orthohet.results.record import Total
from orthohet.sources.eicu.catalog import CATALOG, STAY
from orthohet.sources.mimic.catalog import PUBLISHED

ETHNICITIES = {
    "Caucasian": 155_285,
    "African American": 21_308,
    "Hispanic": 7_464,
    "Asian": 3_270,
    "Native American": 1_700,
}
DIAGNOSES = {
    "Sepsis": 18_087,
    "CVA": 9_758,
    "CardiacArrest": 9_135,
    "ACS": 8_343,
    "RespMedOther": 7_970,
    "GIBleed": 7_277,
    "Trauma": 5_884,
    "CHF": 5_592,
    "CABG": 4_771,
    "Neuro": 4_640,
    "PNA": 4_577,
    "DKA": 4_384,
    "Overdose": 4_268,
    "Asthma-Emphys": 3_948,
    "CVOther": 3_593,
    "ValveDz": 2_795,
    "Coma": 2_082,
    "ARF": 1_932,
    "GIObstruction": 1_232,
}
PREDICTED = "apache_log_odds IS NOT NULL"
TOTALS = {
    "unit stays": ("count(*)", 200_859),
    "hospital stays": ("count(DISTINCT patienthealthsystemstayid)", 166_355),
    "people": ("count(DISTINCT uniquepid)", 139_367),
    "hospitals": ("count(DISTINCT hospitalid)", 208),
    **{f"{name} stays": (f"count_if(ethnicity = {literal(name)})", n) for name, n in ETHNICITIES.items()},
    "stays with ethnicity blank or Other/Unknown": ("count_if(ethnicity IS NULL)", 2_290 + 9_542),
    "stays that ended in death": ("count_if(died = 1)", 18_004),
    "stays that ended alive": ("count_if(died = 0)", 181_104),
    "stays with no outcome": ("count_if(died IS NULL)", 1_751),
    "stays with an APACHE prediction": (f"count_if({PREDICTED})", 136_236),
    **{
        f"{name} stays with a prediction": (f"count_if(diagnosis = {literal(name)} AND {PREDICTED})", n)
        for name, n in DIAGNOSES.items()
    },
}
"""Each figure: how to count it on the concepts, which are what a run reads, and its published value."""
CONCEPTS = "stays" + "".join(f" JOIN {name} USING ({STAY})" for name in CATALOG.standard[1:])
EICU_SOURCE = "of Pollard et al. (2018). Their table swaps the labels of CHF and Trauma, which are put right here."
MIMIC_SOURCE = "that MIMIC-IV's maintainers publish."
VERSION_3 = " Version 3.0 may differ from 3.1, which corrects it: use 3.1."


def compare_totals(database: Database, min_cell: int = 0) -> list[Total] | None:
    """Each figure, published and obtained, and a caution that names any that differ. None for any other data.

    Real data count as the full database when their stays are within 1% of its number, so that lost rows are noticed.
    Under a minimum cell size, a count that is not the published one is withheld: its difference could be one stay.
    """
    figures = _mimic_figures(database) if database.catalog.source == "mimic" else _eicu_figures(database)
    totals = [Total(figure=name, published=published, obtained=obtained) for name, published, obtained in figures]
    if differing := [t for t in totals if t["obtained"] != t["published"]]:
        text = (
            "The data look like the full database, but these totals differ from those that it publishes: "
            f"{'; '.join(t['figure'] for t in differing)}. "
            "If the files are neither edited nor recoded, orthohet misreads them: please report it."
            + (VERSION_3 if any("version 3" in t["figure"] for t in differing) else "")
        )
        found = "; ".join(f"{t['obtained']:,} for {t['published']:,}" for t in differing)
        database.cautions.append(Caution(text, f"They are, in that order: {found}."))
    for total in differing if min_cell else []:
        total["obtained"] = None
    return totals or None


def _is_near(database: Database, stays: int) -> bool:
    return abs(database.tables[database.catalog.stays].rows / stays - 1) <= 0.01 and not database.synthetic


def _eicu_figures(database: Database) -> list[tuple[str, int, int]]:
    if not _is_near(database, TOTALS["unit stays"][1]):
        return []
    counts = ", ".join(f"coalesce({count}, 0)" for count, _ in TOTALS.values())
    obtained = database.connection.execute(f"SELECT {counts} FROM {CONCEPTS}").fetchall()[0]
    return [(figure, n, int(found)) for (figure, (_, n)), found in zip(TOTALS.items(), obtained, strict=True)]


def _mimic_figures(database: Database) -> list[tuple[str, int, int]]:
    return [
        (f"rows of {name} in version {version}", published, database.tables[name].rows)
        for version, tables in PUBLISHED.items()
        if _is_near(database, tables["icustays"])
        for name, published in tables.items()
        if name in database.tables
    ]


def totals_section(totals: list[Total], source: str) -> Section:
    rows = [
        [
            t["figure"],
            f"{t['published']:,}",
            NOTHING if t["obtained"] is None else f"{t['obtained']:,}",
            "agrees" if t["obtained"] == t["published"] else "differs",
        ]
        for t in totals
    ]
    differing = [row[0] for row in rows if row[-1] == "differs"]
    summary = (
        f"{len(rows) - len(differing)} of {len(rows)} totals of the whole database, as this run extracted it, agree "
        f"with those {MIMIC_SOURCE if source == 'mimic' else EICU_SOURCE}"
    )
    sheet = Sheet("The database's totals, before any cohort rule.", ["Figure", "Published", "Obtained", "Result"], rows)
    warnings = [f"These differ: {'; '.join(differing)}."] if differing else []
    hint = f"{len(rows) - len(differing)} of {len(rows)} agree with this run's extraction"
    return Section("The published totals", warnings, [summary], {"totals": sheet}, hint)
