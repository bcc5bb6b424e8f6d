PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
INSTALLED := $(READY:.ready=.installed)
OLDEST := build/oldest
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: demo test test-oldest lint bench paper validate-servers clean

demo: $(INSTALLED)
	$(BIN)/cachebench replay traces/access.log.gz

test: $(READY)
	$(BIN)/pytest -n auto --dist worksteal

# With each library at its lower bound. ONLY="tests/io tests/cli" runs some of the tests.
test-oldest: $(OLDEST)/.ready
	$(OLDEST)/bin/pytest -n auto --dist worksteal $(ONLY)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# ONLY="hazard reading" runs some of the suites. The byte code is what an install would have.
bench: $(READY)
	$(BIN)/python -m compileall -q cachebench
	$(BIN)/python -m benchmarks $(ONLY)

paper: $(READY)
	$(BIN)/python -m validation

# Needs nginx, Varnish, Redis and memcached, and uses Valkey if it is there. ONLY="nginx redis" runs some of them.
validate-servers: $(READY)
	$(BIN)/python -m validation.servers $(ONLY)

clean:
	rm -rf $(VENV) build dist .*_cache .hypothesis cachebench/support/compiled/kernels

# The first install brings the libraries, so that the second, which compiles kernels with them,
# need not fetch a copy of its own.
$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	HATCH_BUILD_NO_HOOKS=1 $(INSTALL) --editable . editables hatchling
	$(INSTALL) --no-build-isolation --no-deps --editable .
	touch $@

$(READY): $(INSTALLED)
	HATCH_BUILD_NO_HOOKS=1 $(INSTALL) --no-build-isolation --editable ".[dev]"
	touch $@

$(OLDEST)/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -nE '/^dependencies/,/^dev/s/.*"([a-z0-9-]+)[^">]*>=([0-9.]+)".*/\1==\2/p' $< > $(OLDEST)/bounds.txt
	HATCH_BUILD_NO_HOOKS=1 $(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/bounds.txt --editable ".[dev]"
	touch $@
