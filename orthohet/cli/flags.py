"""The flags that several commands share."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from cyclopts import Parameter
from cyclopts.validators import Number

from orthohet.errors import InputError
from orthohet.parallel import Spread, processes
from orthohet.runs.options import CohortOptions, DataOptions, StudyOptions, TableOptions, declarations

if TYPE_CHECKING:
    from orthohet.runs.settings import Settings

LibraryMethod = Literal["calibrated", "paper"]
Positive = Annotated[int, Parameter(validator=Number(gte=1))]
Natural = Annotated[int, Parameter(validator=Number(gte=0, lt=2**31))]
Names = Annotated[list[str], Parameter(consume_multiple=True)]
Flags = TypeVar("Flags")


def as_flags(flags: type[Flags]) -> type[Flags]:
    """Make a flag of each setting that the class inherits. A table of the config file has none."""
    for name, declared in declarations(flags).items():
        flag = Parameter(
            help=declared.help,
            group="Any table" if declared.only == "table" else "Parameters",
            consume_multiple=declared.shape is list,
            parse=declared.shape is not dict,
        )
        accepted: Any = list[str] if declared.shape is list else declared.held
        if declared.mark == "path":
            accepted = Path
        flags.__annotations__[name] = Annotated[accepted | None, flag]
        setattr(flags, name, None)
    return Parameter(name="*")(dataclass(kw_only=True)(flags))


@dataclass(kw_only=True)
class _Config:
    config: Annotated[Path | None, Parameter(help="A TOML file of settings. Flags win over it.")] = None

    def settings(self, **more: Any) -> "Settings":
        """The flags, laid over the config file and checked."""
        from orthohet.runs.settings import resolve

        return resolve(**asdict(self) | more)


@as_flags
class DataFlags(DataOptions, _Config):
    pass


@as_flags
class CohortFlags(CohortOptions, DataFlags):
    pass


@as_flags
class TableFlags(TableOptions, CohortFlags):
    pass


@as_flags
class StudyFlags(StudyOptions, TableFlags):
    def parameters(self) -> dict[str, Any]:
        """The flags as parameters of the study's flow. Paths are absolute, since it may run in another folder."""
        given = {k: str(v.expanduser().absolute()) if isinstance(v, Path) else v for k, v in asdict(self).items()}
        return given | {"cohort": self.cohort and self.settings().cohort}


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Compute:
    no_prefect: bool = False
    "Run the same steps without a Prefect server."
    workers: Positive = 1
    "Local processes for replicates, refits and grids."
    dask: str | None = None
    "The address of a Dask scheduler to use instead."

    def __post_init__(self) -> None:
        if self.dask and (self.no_prefect or self.workers > 1):
            raise InputError(
                "--dask works through Prefect and replaces --workers. Leave out --no-prefect and --workers."
            )

    def spread(self, name: str) -> Spread:
        """Make a function that runs jobs where the flags say."""
        if self.no_prefect:
            return processes(self.workers)
        from orthohet.flows.launch import prefect_spread

        return prefect_spread(name, self.workers, self.dask)


NO_FLAGS = StudyFlags()
HERE = Compute()
REPORTS = Path("reports")
