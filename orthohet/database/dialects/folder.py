"""The user's folder of queries, each known by its file's name and by the tables that it creates."""

import re
from itertools import islice
from pathlib import Path

from orthohet.errors import InputError
from orthohet.files.text import read_text

MAX_FILES = 1000
COMMENT = re.compile(r"--[^\n]*|/\*.*?\*/", re.DOTALL)
CREATED = re.compile(r"\bcreate\s[a-z\s]{0,40}?\b(?:table|view)\s+(?:if\s+not\s+exists\s+)?([\w.\"`-]+)")


class Folder:
    """The queries of a folder. A file with the text ``own`` is the cohort itself, and is left out."""

    def __init__(self, path: Path, own: str) -> None:
        if not path.is_dir():
            raise InputError(f"{path} is not a folder. Point --queries at a folder of .sql files.")
        found = (file for file in path.rglob("*.[sS][qQ][lL]") if file.is_file())
        files = [*islice((f for f in found if not any(p[0] == "." for p in f.relative_to(path).parts)), MAX_FILES + 1)]
        if len(files) > MAX_FILES:
            raise InputError(f"{path} has over the limit of {MAX_FILES:,} .sql files. Point --queries at fewer.")
        self.named: dict[str, dict[str, Path]] = {}
        self.creating: dict[str, dict[str, Path]] = {}
        for file in sorted(files):
            if (text := read_text(file)) != own:
                self.named.setdefault(re.sub(r"\W", "_", file.stem.lower()), {})[text] = file
                for name in CREATED.findall(COMMENT.sub(" ", text).lower()):
                    self.creating.setdefault(name.split(".")[-1].strip('"`'), {})[text] = file

    def get(self, name: str) -> str | None:
        named = self.named.get(name, {})
        creating = self.creating.get(name, {})
        found = {text: file for text, file in named.items() if text in creating} or creating or named
        if len(found) > 1:
            first, second, *_ = found.values()
            raise InputError(f"Both {first} and {second} define '{name}'. Keep one of them under --queries.")
        return next(iter(found), None)
