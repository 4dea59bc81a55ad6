PYTHON ?= python3
BIN := .venv/bin
# The mark of a complete install; a change to the dependencies renews it.
INSTALLED := .venv/.installed

.PHONY: install demo test lint format docs bench bench-files bench-console accuracy papers soak outages clean

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tocsin needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	@touch $@

demo: install
	$(BIN)/tocsin demo

# More processes than cores, because many tests spend their time waiting for a broker.
# Compiling first spares each of them, and every worker that they start, from doing it again.
test: install
	$(BIN)/python -m compileall -q detectors processor
	$(BIN)/python -m processor.precompile
	$(BIN)/pytest -n 3 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: install
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

docs: install
	$(BIN)/python -m tests.support.reference_tables

bench: install
	$(BIN)/python -m benchmarks.worker

bench-files: install
	$(BIN)/python -m benchmarks.files

bench-console: install
	$(BIN)/python -m benchmarks.console

accuracy: install
	$(BIN)/python -m benchmarks.nab
	$(BIN)/python -m benchmarks.auto
	$(BIN)/python -m benchmarks.joint

papers: install
	$(BIN)/python -m benchmarks.papers.yakir
	$(BIN)/python -m benchmarks.papers.michalek
	$(BIN)/python -m benchmarks.papers.geweke_tanizaki

soak: install
	$(BIN)/python -m tests.faults.soak

outages: install
	$(BIN)/python -m tests.faults.outages

clean:
	rm -rf .venv build dist
