"""SQL's function ``icd_chapter(code)`` or ``icd_chapter(code, version)``: the chapter of an ICD diagnosis."""

import re
from functools import lru_cache

from orthohet.database.connection import Connection, scalar

FUNCTION = "icd_chapter"
CHAPTERS = {
    "Infectious": ("001-139", "A00-B99"),
    "Neoplasms": ("140-239", "C00-D49"),
    "Endocrine and metabolic": ("240-279", "E00-E90"),
    "Blood": ("280-289", "D50-D89"),
    "Mental": ("290-319", "F00-F99"),
    "Nervous system and sense organs": ("320-389", ""),
    "Nervous system": ("", "G00-G99"),
    "Eye": ("", "H00-H59"),
    "Ear": ("", "H60-H95"),
    "Circulatory": ("390-459", "I00-I99"),
    "Respiratory": ("460-519", "J00-J99"),
    "Digestive": ("520-579", "K00-K95"),
    "Genitourinary": ("580-629", "N00-N99"),
    "Pregnancy and childbirth": ("630-679", "O00-O9A"),
    "Skin": ("680-709", "L00-L99"),
    "Musculoskeletal": ("710-739", "M00-M99"),
    "Congenital": ("740-759", "Q00-QA0"),
    "Perinatal": ("760-779", "P00-P96"),
    "Symptoms and signs": ("780-799", "R00-R99"),
    "Injury and poisoning": ("800-999", "S00-T98"),
    "External causes": ("E000-E030 E800-E999", "V00-Y99"),
    "Health status and services": ("V01-V91", "Z00-Z99"),
    "Special purposes": ("", "U00-U99"),
}
"""Each chapter's categories in ICD-9 and in ICD-10, wide enough for the WHO's editions and the American ones."""
FORMS = {
    "9": re.compile(r"(\d{3}|V\d\d|E\d{3})(\.\d{0,2}|\d{0,2})"),
    "10": re.compile(r"([A-Z]\d[\dA-Z]|QA0)\.?[\dA-Z]{0,4}[-*+†]?"),
}
FAULTS = {
    "ambiguous": f"{FUNCTION} met a code that begins with V or E, and is valid in both ICD-9 and ICD-10. Give the "
    f"version, as in {FUNCTION}(code, 9), or the column that holds it.",
    "version": f"the version for {FUNCTION} must be 9 or 10. Compute it with CASE if the data spell it otherwise.",
    "other": f"{FUNCTION} met a code of the other version than the one given. Give each row's own version.",
    "number": f"{FUNCTION} met ICD-9 codes with no dot that were saved as numbers, which lose leading zeros: 389 may "
    "have been 038.9. Export them as text or, if no code lost a zero, pass code::BIGINT::VARCHAR.",
}
"""These quote no value, so they may be shown although they arise from a patient's row."""


def register(connection: Connection) -> None:
    """Define the function in a database, unless it has it."""
    if scalar(connection, f"SELECT count(*) FROM duckdb_functions() WHERE function_name = '{FUNCTION}'"):
        return
    types = ["VARCHAR", "VARCHAR", "BOOLEAN"]
    connection.create_function(f"_{FUNCTION}", chapter, types, "VARCHAR", null_handling="special")  # type: ignore[call-overload]
    is_number = "typeof(code) <> 'VARCHAR'"
    connection.execute(f"""
        CREATE MACRO {FUNCTION}(code) AS _{FUNCTION}(code::VARCHAR, NULL, {is_number}),
        (code, version) AS _{FUNCTION}(code::VARCHAR, version::VARCHAR, {is_number})
    """)


@lru_cache(maxsize=100_000)
def chapter(code: str | None, version: str | None, is_number: bool) -> str | None:
    """The chapter of a code, with or without its dot; None for what is no code. A doubt is an error."""
    code = (code or "").strip().upper()
    version = version and version.removesuffix(".0")
    if version not in (None, *FORMS):
        raise ValueError(FAULTS["version"])
    if re.fullmatch(r"\d{4,5}\.0", code) or (is_number and re.fullmatch(r"\d{4,5}", code)):
        raise ValueError(FAULTS["number"])
    if short := re.match(r"\d{1,2}(?=\.|$)", code):  # 38.9 can only have been 038.9
        code = "0" * (3 - short.end()) + code
    found = {each: name for each in FORMS if (name := _look_up(code, each))}
    if version is None and len(found) > 1:
        raise ValueError(FAULTS["ambiguous"])
    if version is not None and found and version not in found:
        raise ValueError(FAULTS["other"])
    return found.get(version or next(iter(found), ""))


def _look_up(code: str, version: str) -> str | None:
    if form := FORMS[version].fullmatch(code):
        for name, ranges in CHAPTERS.items():
            for first, last in (span.split("-") for span in ranges[version == "10"].split()):
                if first <= form[1] <= last:
                    return name
    return None
