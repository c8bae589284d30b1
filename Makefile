PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt

# The tests start hundreds of processes, which must not each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test servers coverage lint benchmarks constraints clean

# make demo ARGS=--exit ends when the story is told.
demo: .venv/run.stamp
	$(BIN)/precede demo $(ARGS)

test: .venv/dev.stamp servers
	$(BIN)/pytest --numprocesses 4 --dist worksteal $(ARGS)

servers: | $(BIN)/pip
	@sh .ci/system-packages
	@test -d .venv/node_modules/aedes || npm install --silent --no-save --no-package-lock \
	    --prefix .venv aedes@0.51.3 || echo "Could not install aedes. What needs it will be skipped."

# The tests again, more slowly. htmlcov/index.html then shows the lines that none of them ran.
coverage:
	$(MAKE) test ARGS="--cov --cov-report=term --cov-report=html $(ARGS)"

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmarks: .venv/dev.stamp
	$(BIN)/python -m benchmarks.real_lab
	$(BIN)/python -m benchmarks.optimal
	$(BIN)/python -m benchmarks.designs
	$(BIN)/python -m benchmarks.events
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.daemon

# Pins the newest versions that pyproject.toml allows, in a new .venv.
constraints: clean
	grep '^#' constraints.txt > constraints.new
	$(MAKE) .venv/dev.stamp INSTALL="$(BIN)/pip install --quiet"
	$(BIN)/pip freeze --exclude-editable >> constraints.new
	mv constraints.new constraints.txt

clean:
	rm -rf .venv .mypy_cache .ruff_cache .pytest_cache .hypothesis .coverage htmlcov dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	    "precede needs Python 3.11 or later: try make PYTHON=python3.12")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || sh .ci/system-packages python3-venv
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@# The tests use only its encoder. It pins an older paho-mqtt, so it cannot be in the extra.
	$(INSTALL) --no-deps pysparkplug==0.6.1
	@touch $@ .venv/run.stamp
