"""Compare a study of each kind of outcome with an independent fit, on real data.

    python benchmarks/agreement.py support2.csv sivep_gripe.csv sparcs_musculoskeletal.csv.gz

Times to an event go to R's coxph, and counts and measurements to statsmodels with robust errors. Those fits are
linear in the covariates, with a term for each group, and then for each cell of at least three stays and one event.
"""

import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import orthohet

COX = """
library(survival)
given <- commandArgs(TRUE)
d <- read.csv(given[1])
d$time <- d$time + 1
terms <- 2 + seq_len(as.integer(given[2]))
periods <- as.integer(given[3])
cuts <- if (periods > 1) quantile(d$time[d$y == 1], seq_len(periods - 1) / periods) else max(d$time)
s <- survSplit(Surv(time, y) ~ ., d, cut = cuts, episode = "period")
rest <- as.matrix(s[names(d)[-c(1:2, terms)]])
x <- cbind(as.matrix(s[names(d)[terms]]), do.call(cbind, lapply(seq_len(periods), function(k) rest * (s$period == k))))
fit <- coxph(Surv(s$tstart, s$time, s$y) ~ x)
cat(coef(fit), sqrt(diag(vcov(fit))), sep = "\\n")
"""


@dataclass
class Question:
    """``stays`` has the columns y, group and diagnosis, ``time`` for that kind, and then only covariates."""

    stays: pd.DataFrame
    reference: str
    kind: str

    @property
    def covariates(self) -> list[str]:
        return [name for name in self.stays if name not in ("y", "time", "group", "diagnosis")]


def support2(path: Path, outcome: str = "death", kind: str = "time") -> Question:
    data = pd.read_csv(path).rename(columns={outcome: "y", "d.time": "time", "race": "group", "dzgroup": "diagnosis"})
    names = ["y", "group", "diagnosis", "age", "sex", "sps", "aps", "scoma", "num.co", "ca"]
    if kind == "time":
        names.append("time")
    return Question(data[names].dropna(), "white", kind)


def sivep(path: Path) -> Question:
    names = {"is_dead": "y", "Days_hospital_to_outcome": "time", "Ethnicity": "group", "Region": "diagnosis"}
    return Question(pd.read_csv(path).rename(columns=names).astype({"group": str, "diagnosis": str}), "1", "time")


def sparcs(path: Path) -> Question:
    data = pd.read_csv(path).rename(columns={"los": "y", "Race": "group", "APR.DRG.Description": "diagnosis"})
    names = ["y", "group", "diagnosis", "age", "Gender", "illseveritydesc", "Payment.Typology.1"]
    return Question(data[names].dropna(), "White", "count")


def independent(question: Question, terms: pd.DataFrame, periods: int) -> pd.DataFrame:
    """The estimates and standard errors of these 0/1 columns, beside the diagnosis and the covariates.

    In Cox's model, those others have an effect of their own in each of the ``periods``.
    """
    stays = question.stays
    x = pd.concat([terms, pd.get_dummies(stays[["diagnosis", *question.covariates]], drop_first=True)], axis=1)
    x = x.to_numpy(dtype=float)
    if question.kind == "time":
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "cox.csv"
            pd.concat([stays[["time", "y"]], pd.DataFrame(x, stays.index)], axis=1).to_csv(file, index=False)
            command = ["Rscript", "-e", COX, file, str(terms.shape[1]), str(periods)]
            lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        estimate, se = pd.to_numeric(lines.split(), errors="coerce").reshape(2, -1)
    else:
        family = sm.families.Poisson() if question.kind == "count" else sm.families.Gaussian()
        fit = sm.GLM(stays["y"].to_numpy(), sm.add_constant(x, prepend=False), family).fit(cov_type="HC0")
        estimate = fit.params
        se = fit.bse
    return pd.DataFrame({"theirs": estimate[: terms.shape[1]], "their_se": se[: terms.shape[1]]}, terms.columns)


def compare(question: Question, learner: str = "xgboost", periods: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Our overall estimates and our cells', each beside the independent fit's."""
    stays = question.stays
    kind = {"time": "time"} if question.kind == "time" else {"kind": question.kind}
    roles = {"outcome": "y", "group": "group", "diagnosis": "diagnosis", "covariates": question.covariates}
    tables = orthohet.run(table=stays, reference=question.reference, learner=learner, placebo=0, **roles, **kind).tables
    overall = tables["overall"].set_index("ethnicity")[["estimate", "se"]]
    overall = overall.join(
        independent(question, pd.DataFrame({g: stays["group"] == g for g in overall.index}), periods)
    )
    cells = tables["effects"].dropna(subset="estimate").set_index(["ethnicity", "diagnosis"])[["estimate", "se"]]
    terms = pd.DataFrame({(g, d): (stays["group"] == g) & (stays["diagnosis"] == d) for g, d in cells.index})
    return overall, cells.assign(**{k: v.to_numpy() for k, v in independent(question, terms, periods).items()})


if __name__ == "__main__":
    first, second, third = map(Path, sys.argv[1:])
    questions = {
        "SUPPORT2, time to death": support2(first),
        "SIVEP-Gripe, time to death": sivep(second),
        "SPARCS, length of stay": sparcs(third),
        "SUPPORT2, blood pressure": support2(first, "meanbp", "continuous"),
    }
    for name, question in questions.items():
        for periods in (1, 4) if question.kind == "time" else (1,):
            overall, cells = compare(question, periods=periods)
            apart = np.abs(overall["estimate"] - overall["theirs"]) / overall["their_se"]
            print(f"{name}, {periods} period(s): overall at most {apart.max():.2f} standard errors apart;", end=" ")
            print(f"{len(cells)} cells correlate {cells['estimate'].corr(cells['theirs']):.3f}")
            print(overall.round(3).to_string(), flush=True)
