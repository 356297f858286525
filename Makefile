# Every target sets up what it needs, so each can be the first command on a fresh clone.

# The interpreter that creates .venv. Choose another with: make test PYTHON=python3.12
PYTHON ?= python3

BIN := .venv/bin
READY := .venv/.ready
BENCHMARK_BIN := .venv-benchmark/bin
BENCHMARK_READY := .venv-benchmark/.ready
BOOK_BIN := .venv-book/bin
BOOK_READY := .venv-book/.ready
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

# The work is spread over processes, and BLAS threads would only compete with them.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export MKL_NUM_THREADS := 1

PYTEST := $(BIN)/python -m pytest
# nbval needs all the cells of a notebook on one worker.
PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadscope
NBVAL := --nbval --nbval-current-env --nbval-sanitize-with=tests/nbval.cfg

.DEFAULT_GOAL := help
.PHONY: help figures lab book test test-slow test-seeds test-browser test-install test-ngspice test-book
.PHONY: benchmark benchmark-quick benchmark-errors benchmark-nist benchmark-slider
.PHONY: benchmark-against benchmark-real benchmark-reading
.PHONY: benchmark-emulator benchmark-calls benchmark-workers benchmark-checks

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-19s %s\n", $$1, $$2}' Makefile

figures: $(READY) ## Run every notebook and write figures/
	$(BIN)/bvm-workbook run

lab: $(READY) ## Open the notebooks in JupyterLab
	$(BIN)/jupyter-lab $$(test "$$(id -u)" = 0 && echo --allow-root) \
	  --ServerApp.root_dir=. --LabApp.default_url=/lab/tree/notebooks/00_overview.ipynb

book: $(BOOK_READY) ## Build the notebooks and the manual into a site, in build/book/
	$(BOOK_BIN)/python book/build.py

test: $(READY) ## Check style and types, run the quick tests, and validate every notebook
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(PYTEST) $(PARALLEL) $(NBVAL) tests notebooks

test-slow: $(READY) ## Run the long tests: many seeds, hard problems and whole commands
	$(PYTEST) $(PARALLEL) -m slow

test-seeds: $(READY) ## Check that the paper's claims come out the same for ten seeds
	for seed in 1 2 3 4 5 6 7 8 9 10; do \
	  $(BIN)/bvm-workbook run -p seed $$seed --output runs/seed-$$seed || exit 1; \
	done

test-browser: $(READY) ## Move the slider in real JupyterLab (needs Chromium)
	$(PYTEST) -m browser

test-book: $(READY) book ## Read that site offline, wide and narrow (needs Chromium)
	$(PYTEST) -m book tests/project/test_book.py

test-install: $(READY) ## Install from a wheel and a git URL, and use the result elsewhere
	$(PYTEST) -m install

test-ngspice: $(READY) ## Calibrate a diode through an external program (needs ngspice)
	$(PYTEST) -m ngspice tests/model/test_external_program.py

benchmark: $(BENCHMARK_READY) ## Compare with other samplers (about half an hour)
	$(BENCHMARK_BIN)/python -m benchmarks

benchmark-quick: $(BENCHMARK_READY) ## Run a short subset of that comparison
	$(BENCHMARK_BIN)/python -m benchmarks --quick

benchmark-calls: $(BENCHMARK_READY) ## Plot error against model calls, beside other samplers
	$(BENCHMARK_BIN)/python -m benchmarks.calls

benchmark-emulator: export REAL_FOLDER = $(value REAL)
benchmark-emulator: $(READY) ## Measure the emulator's errors and warnings (REAL=folder adds HYMOD and Boehm)
	$(BIN)/python -m benchmarks.emulator --real "$$REAL_FOLDER"

benchmark-workers: $(READY) ## Measure how well an executor's workers are used
	$(BIN)/python -m benchmarks.workers

benchmark-errors: $(READY) ## Measure how often the error bars cover exact answers
	$(BIN)/python -m benchmarks.error_bars

# The folder reaches the shell as a variable, so that any character in its name is safe.
benchmark-nist: export NIST_FOLDER = $(value NIST)
benchmark-nist: $(READY) ## Fit NIST's certified regression problems (give NIST=folder)
	@test -n "$$NIST_FOLDER" || { echo "Name the folder: make $@ NIST=folder" >&2; exit 2; }
	$(BIN)/python -m benchmarks.nist "$$NIST_FOLDER"

benchmark-against: export AGAINST_COMMIT = $(value COMMIT)
benchmark-against: $(READY) ## Time every case beside the last release (or give COMMIT=commit)
	$(BIN)/python -m benchmarks.against -- "$$AGAINST_COMMIT"

benchmark-real: export REAL_FOLDER = $(value REAL)
benchmark-real: $(READY) ## Fit seven published problems (give REAL=folder)
	@test -n "$$REAL_FOLDER" || { echo "Name the folder: make $@ REAL=folder" >&2; exit 2; }
	$(BIN)/python -m benchmarks.real "$$REAL_FOLDER"

benchmark-checks: $(READY) ## Measure how often check() and cross_validate are right
	$(BIN)/python -m benchmarks.checks

benchmark-slider: $(READY) ## Time a move of the tolerance slider
	$(BIN)/python -m benchmarks.slider

benchmark-reading: $(READY) ## Time read_data on large files, beside pandas
	$(BIN)/python -m benchmarks.reading

%/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	  echo "Python 3.11 or newer is needed. Name one, as in: make PYTHON=python3.12 ..." >&2; exit 2; }
	$(PYTHON) -m venv $*

$(READY): pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing the pinned packages into .venv. The first time takes a few minutes."
	$(BIN)/python $(PIP_INSTALL) --editable '.[notebooks,test]'
	@touch $@

# The peers get an environment of their own, so that nothing else can come to depend on them.
$(BENCHMARK_READY): pyproject.toml constraints.txt benchmarks/requirements.txt | $(BENCHMARK_BIN)/pip
	$(BENCHMARK_BIN)/python $(PIP_INSTALL) --editable . --requirement benchmarks/requirements.txt
	@touch $@

$(BOOK_READY): pyproject.toml constraints.txt book/requirements.txt | $(BOOK_BIN)/pip
	$(BOOK_BIN)/python $(PIP_INSTALL) --editable . --requirement book/requirements.txt
	@touch $@
