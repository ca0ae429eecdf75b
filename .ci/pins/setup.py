"""Present constraints.txt as a package's requirements, since `uv run` reads no file of constraints."""

from pathlib import Path

from setuptools import setup

pins = (Path(__file__).parents[2] / "constraints.txt").read_text(encoding="utf-8")
setup(name="orthohet-pins", version="0", py_modules=[], install_requires=pins)
