"""Errors whose messages are safe to show: none holds a value from a patient's row."""

import difflib
import errno
import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


class InputError(ValueError):
    """A fault in the user's input. The message names the cause and the remedy."""


class StepError(RuntimeError):
    """Any other fault, with the original message withheld because it could quote a patient's row."""


class PassingError(StepError):
    """A fault of the machine, such as a full disk or a busy file, which may be gone at the next try."""


def may_pass(error: object) -> bool:
    """Whether another try could end differently. A fault in the input, the code or the installation would recur."""
    if isinstance(error, OSError):
        return error.errno not in (errno.EROFS, errno.ENAMETOOLONG, errno.ENOTDIR, errno.EISDIR, errno.EINVAL)
    return isinstance(error, PassingError | MemoryError)


class Notice(str):
    """A warning's text, which also knows what the page should show of it. Plain text is shown whole.

    Attributes:
        fact: What those who receive the study must be told. It may be empty.
        advice: What whoever runs it can do. This goes only to the terminal and the record.
        grave: Whether the fact can change the answer, and so stands before it.
    """

    fact: str
    advice: str
    grave: bool

    def __new__(cls, fact: str = "", advice: str = "", grave: bool = False) -> "Notice":
        notice = super().__new__(cls, f"{fact} {advice}".strip())
        notice.fact = fact
        notice.advice = advice
        notice.grave = grave
        return notice

    @classmethod
    def of(cls, text: str) -> "Notice":
        return text if isinstance(text, Notice) else cls(text)


class Caution(NamedTuple):
    """A warning about a database. Counts of stays go in ``counts``, which a minimum cell size drops."""

    text: str
    counts: str = ""

    @property
    def in_full(self) -> str:
        notice = Notice.of(self.text)
        if not notice.fact:
            return Notice(advice=f"{notice.advice} {self.counts}".strip())
        return Notice(f"{notice.fact} {self.counts}".strip(), notice.advice, notice.grave)


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence offering the nearest of ``known`` to a misspelt name, or nothing."""
    spellings = {str(k).lower(): k for k in known}
    nearest = difflib.get_close_matches(str(name).lower(), spellings, n=1)
    return f" Did you mean '{spellings[nearest[0]]}'?" if nearest else ""


@contextmanager
def discreet() -> Iterator[None]:
    """Let only safe messages out of code that handles patient rows. Also works as a decorator."""
    try:
        yield
        return
    except InputError as error:
        safe: Exception = InputError(str(error))
    except StepError as error:
        safe = type(error)(str(error))
    except OSError as error:
        full = " (the disk of the output, or of the cache: see ORTHOHET_CACHE)" if error.errno == errno.ENOSPC else ""
        where = f" ({error.filename})" if error.filename else full
        kind = PassingError if may_pass(error) else StepError
        safe = kind(f"{error.strerror or type(error).__name__}{where}. Put that right and run again.")
    except ImportError as error:  # it names a package, and never a patient
        safe = StepError(f"A package cannot be imported: {error}. Install it, or orthohet, again.")
    except MemoryError:
        safe = PassingError("There is not enough memory. Close other programs, or use fewer workers, rows or columns.")
    except Exception as error:
        if os.environ.get("ORTHOHET_DEBUG"):
            raise
        frames = [f for f in traceback.extract_tb(error.__traceback__) if "orthohet" in f.filename]
        place = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
        safe = StepError(
            f"{type(error).__name__}{place}. Its text is withheld, as it could quote patient data. "
            "To see it, run with ORTHOHET_DEBUG=1 and --no-prefect."
        )
    raise safe from None
