PYTHON ?= python3
BIN := .venv/bin
SOURCE_FOLDERS := api cli client coding coordinator deploy files network node protocol report solver testbed watch
SOURCES := $(sort $(shell find $(SOURCE_FOLDERS) -type f -not -path '*/__pycache__/*'))

.PHONY: demo test lowest lint kernels faults setup clean FORCE

demo: .venv/installed
	@$(COMPILE)
	$(BIN)/braidcast demo --out plan.json
	$(BIN)/braidcast verify cli/demo.toml plan.json

# Many tests wait for timers, so four workers fill two cores better than two.
test: kernels
	$(BIN)/pytest --numprocesses 4 --dist worksteal

# Compiles the solver's kernels, which every worker would otherwise do for itself.
kernels: setup
	$(BIN)/python -c 'import braidcast, networkx as nx; \
	  braidcast.solve(nx.grid_2d_graph(20, 20), (5, 5), [(9, 9), (0, 0)], default_capacity=1)'

# The tests on the lowest version of each dependency that pyproject.toml allows. TESTS picks some.
lowest: $(BIN)/pip
	$(PYTHON) -m venv --clear .venv/lowest
	sed -n '/^dependencies = /,/^]/s/^ *"\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet -c .venv/lowest/pins.txt $(EDITABLE) '.[dev]'
	NUMBA_CACHE_DIR="$(CURDIR)/.venv/lowest/kernels" .venv/lowest/bin/pytest $(or $(TESTS),--numprocesses 2 --dist worksteal)

faults: setup
	$(BIN)/python -m tests.protocol.fault_runs --seeds 10000
	$(BIN)/python -m tests.protocol.transfer.fault_runs --seeds 2000
	$(BIN)/python -m tests.protocol.transfer.pull.fault_runs --seeds 2000
	$(BIN)/python -m tests.files.fault_runs --seeds 10000
	$(BIN)/python -m tests.files.test_like_rsync --seeds 1000

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict -p braidcast

setup: .venv/installed-dev
	@$(COMPILE)

clean:
	rm -rf .venv build *.egg-info

# The strict editable install links each source file under the one import name, which is what lets
# mypy follow the layout. It has to be redone when the list of files changes.
EDITABLE := --config-settings editable_mode=strict -e
INSTALL := $(BIN)/pip install --quiet -c constraints.txt $(EDITABLE)
# pip compiles no editable install, and where Python may not either, every process would do it anew.
COMPILE := $(BIN)/python -m compileall -qq build/__editable__.braidcast-* || true

.venv/installed: pyproject.toml constraints.txt .venv/sources
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt .venv/sources
	$(INSTALL) '.[dev]'
	@touch .venv/installed $@

.venv/sources: $(BIN)/pip FORCE
	@echo '$(SOURCES)' | cmp -s - $@ || echo '$(SOURCES)' > $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Braidcast needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
