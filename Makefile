PYTHON ?= python3
DEVICE ?= cpu
BIN := .venv/bin
READY := .venv/.installed
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))

.PHONY: run test test-slow lint docs benchmark

run: $(READY)
	$(BIN)/python -m cfbeam +network=L25K20M32 algo=linear_ii_rate

test: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m "not slow"

test-slow: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet --conf-dir docs . build/site
	@echo "The manual is build/site/index.html"

benchmark: $(READY)
	$(BIN)/python benchmarks/engines.py --device $(DEVICE)

$(READY): pyproject.toml constraints.txt
	@$(BIN)/python -c 'import pip; $(SUPPORTED)' 2>/dev/null || { \
		$(PYTHON) -c '$(SUPPORTED)' || { \
			echo "cfbeam needs Python 3.11 to 3.13, and $(PYTHON) is not; name one, as in make PYTHON=python3.12" >&2; exit 1; }; \
		$(PYTHON) -m venv --clear .venv; }
	$(BIN)/python -m pip install --constraint constraints.txt --editable ".[dev]"
	touch $@
