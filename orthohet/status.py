"""Why an estimate is blank or doubtful. The values are the codes in the tables' ``status``, and never change."""

from enum import StrEnum


class Status(StrEnum):
    OK = "ok"
    OPEN = "too little data: the interval is open at both ends"
    HALF_OPEN = "too little data: the interval is open"
    UPPER_ONLY = "the outcomes separate: only an upper limit"
    LOWER_ONLY = "the outcomes separate: only a lower limit"
    NOT_CONVERGED = "no estimate: a fit did not converge"

    # Of a cell.
    NO_REFERENCE = "no estimate: no reference patients to compare with"
    NO_EVENTS = "no deaths: upper limit only"
    NO_EVENTS_OPEN = "no deaths: the interval is open at both ends"
    ALL_EVENTS = "all died: lower limit only"
    ALL_EVENTS_OPEN = "all died: the interval is open at both ends"
    NO_REFERENCE_EVENTS = "no reference deaths: rests on the baseline model"
    NO_REFERENCE_EVENTS_OPEN = "no reference deaths: the interval is open"
    ALL_REFERENCE_EVENTS = "no reference survivors: rests on the baseline model"
    ALL_REFERENCE_EVENTS_OPEN = "no reference survivors: the interval is open"

    # Of the published methods.
    UNRELIABLE = "few deaths or survivors: Wald's interval is unreliable"
    ARTEFACT = "no deaths or no survivors: this root is an artefact of the reference's residuals"
    NO_ROOT = "no estimate: the score has no root"
    UNSETTLED = "no estimate: Newton's steps did not settle"
    TOO_FEW_FOR_LASSO = "no estimate: the lasso needs two deaths and two survivors in the group"
    ALONE = "no estimate: the group has no other diagnosis to contrast with"

    # Of any target.
    CONSTANT_TARGET = "no estimate: the target is constant or collinear within a group"
    CONSTANT_OUTCOME = "no estimate: the outcome does not vary"
    TOO_FEW_CLUSTERS = "no estimate: too few independent rows or clusters"
