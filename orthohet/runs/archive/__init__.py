"""Stored runs: their record and its older formats, and the folders that hold them."""
