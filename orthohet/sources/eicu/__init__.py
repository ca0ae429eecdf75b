"""eICU: its catalog, the checks that its tables agree, and the traps in its raw columns."""
