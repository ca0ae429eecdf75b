"""Why a query is not translated."""


class Refusal(Exception):
    """A fault in a query. ``valid`` says that it may well run where it comes from, and is only beyond the translator.

    ``hint`` names one of the catalog's hints, to follow the message.
    """

    def __init__(self, message: str, line: int | None = None, valid: bool = False, hint: str = "") -> None:
        super().__init__(message)
        self.line = line
        self.valid = valid
        self.hint = hint


def untranslatable(what: str, remedy: str = "Write it another way", valid: bool = True) -> Refusal:
    return Refusal(f"{what} cannot be translated faithfully. {remedy}.", valid=valid)
