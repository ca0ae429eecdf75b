"""Every judgement on a user's column: what it is, and whether it may be a covariate.

``columns.py`` gives the verdict. Each other file holds one kind of rule, with the names that it looks for. A name is
listed only if many files use it: a column of one data set is caught by its values, or left to the user.
"""
