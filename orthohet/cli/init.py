"""`orthohet init`."""

from pathlib import Path

from orthohet.cli.flags import NO_FLAGS, StudyFlags
from orthohet.cli.terminal import say
from orthohet.errors import InputError
from orthohet.shell import command_line

STUDY = Path("study.toml")


def init(*, source: StudyFlags = NO_FLAGS, out: Path = STUDY) -> None:
    """Write a study of your own table down, as a config file to read and edit.

    It lists how each column is read, and why. Give --table, and whichever roles you know.

    Args:
        out: The new file.
    """
    from orthohet.runs.inputs import plan_run, survey
    from orthohet.runs.template import config_text, unfilled

    taken = InputError(f"{out} exists already, or its folder does not. Give --out the name of a new file.")
    if out.exists() or not out.parent.is_dir():
        raise taken
    settings = source.settings(draft=True)
    if settings.table is None:
        raise InputError("init describes a table of your own. Name that with --table.")
    found = survey(plan_run(settings))
    text = config_text(settings, found, out)
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise taken from None
    for warning in found.warnings:
        say(f"Warning: {warning}")
    used, doubted = (sum(bool(getattr(r, key)) for r in found.readings.values()) for key in ("used", "doubts"))
    say(f"Wrote {out}. Covariates: {used}, of which {doubted} with a warning. Left out: {len(found.readings) - used}.")
    todo = f"set {', '.join(keys)}, " if (keys := unfilled(settings, found)) else ""
    say(f"Read it, {todo}and then run: orthohet check --config {command_line([str(out)])}")
