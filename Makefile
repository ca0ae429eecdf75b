PYTHON ?= python3
BIN := .venv/bin

unexport PYTHONDONTWRITEBYTECODE # or each interpreter may compile its libraries anew

.PHONY: run test trials wheel lint

# make run [DATA=path/to/eicu] [OUT=folder] [FLAGS="--cohort sepsis"]
run: .venv/has-base
	$(BIN)/orthohet run $(if $(DATA),--data "$(DATA)") $(if $(OUT),--out "$(OUT)") $(FLAGS)

test: .venv/has-test
	$(BIN)/pytest -n 2 --dist worksteal -m "not trial" $(FLAGS)

# The slow tests: servers, browsers, R, PostgreSQL, error rates, full-size runs and the manual's examples.
trials: .venv/has-test
	$(BIN)/pytest -n 2 --dist worksteal -m trial $(FLAGS)

wheel: .venv/has-lint
	rm -rf build dist
	$(BIN)/python -m build --wheel --quiet

# mypy and the import rules see the source as the wheel lays it out, with flows/ inside the package.
lint: wheel
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m zipfile -e dist/*.whl build/wheel
	cd build/wheel && ../../$(BIN)/mypy --config-file ../../pyproject.toml orthohet
	cd build/wheel && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "orthohet needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	@$(BIN)/python -m ensurepip >/dev/null # `uv run` makes .venv without pip
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".$(if $(filter base,$*),,[$*])"
	touch $@
