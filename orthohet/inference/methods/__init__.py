"""The three methods, behind one interface."""

from orthohet.inference.methods.authors import Authors
from orthohet.inference.methods.calibrated import Calibrated
from orthohet.inference.methods.interface import Method
from orthohet.inference.methods.paper import Paper

METHODS: dict[str, type[Method]] = {"calibrated": Calibrated, "paper": Paper, "authors": Authors}
