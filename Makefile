PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The strict editable mode links each file, which lets mypy see the folders as `peeropt`.
INSTALL := $(BIN)/python -m pip install --quiet --config-settings editable_mode=strict --editable
# It must be redone when a file is added, which changes the date of that file's folder.
LAYOUT := pyproject.toml $(shell find agents api base coordinator deploy experiments files grids lab problems transport verdict -type d -not -name __pycache__)
export OMP_NUM_THREADS := 1
# Container images often set this, and each process that a test starts would then compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long lint campaign disguises wild-faults bench

demo: $(VENV)/.base
	$(BIN)/peeropt run examples/ieee118.toml --check

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not long"

# Many of these wait for timeouts, so even two cores keep three of them busy.
test-long: $(VENV)/.test-long $(VENV)/.test $(VENV)/.problems
	$(BIN)/pytest -q -n 3 --dist worksteal -m "long and not deploy"

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p peeropt
	$(BIN)/lint-imports

campaign: $(VENV)/.test
	$(BIN)/python tests/support/campaign.py 340000 2000
	$(BIN)/python tests/support/staying_campaign.py 20000 500
	$(BIN)/python tests/support/session_campaign.py 20000 500

disguises: $(VENV)/.test
	$(BIN)/python tests/support/disguises.py 650000 3000
	$(BIN)/python tests/support/disguises.py 640000 500 --big

wild-faults: $(VENV)/.test
	$(BIN)/python tests/support/wild_faults.py 950000 3000
	$(BIN)/python tests/support/wild_faults.py 955000 500 --big

bench: $(VENV)/.test .venv-peers/.peers
	$(BIN)/python benchmarks/bench.py --peers .venv-peers $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: $(LAYOUT) | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.test $(VENV)/.test-long $(VENV)/.lint: $(VENV)/.%: $(LAYOUT) | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@

# Only its Maros-Meszaros problems are used, and they are found by their place in this version.
$(VENV)/.problems: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-deps optiprofiler==2.0.0
	touch $@

# The peers are under the GPL. They get an environment of their own, and are only ever run as other programs.
.venv-peers/.peers: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet -r $<
	touch $@
