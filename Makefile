PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile
SLOW_TESTS := tests/service/work/test_recovery.py tests/service/web tests/engine/kernels/test_later_numba.py \
	tests/service/api/test_fuzzing.py tests/service/api/test_large_requests.py tests/engine/test_cluster_map.py \
	tests/engine/screening/test_signals_on_real_data.py tests/test_manual.py

.PHONY: demo serve compiled test test-slow test-containers test-lowest lint bench

demo: $(VENV)/.installed
	$(BIN)/cpcscreen demo

serve: $(VENV)/.installed
	$(BIN)/cpcscreen serve

# All is compiled first, so that no process that a test starts has to wait for that.
compiled: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q cpcscreen engine service storage
	$(BIN)/python -m cpcscreen._compiling

test: compiled
	$(PYTEST) $(addprefix --ignore=,$(SLOW_TESTS))

test-slow: compiled
	$(PYTEST) $(SLOW_TESTS)

# It needs a Docker engine, docker-compose and debootstrap, and so root. It pulls no image.
test-containers: $(VENV)/.installed-test
	$(BIN)/pytest tests/containers

# The same tests in an environment of their own, with each dependency at the lowest version that pyproject.toml allows.
test-lowest:
	mkdir -p .venv-lowest
	sed -nE '/^dependencies/,/^]/s/^ *"([a-z0-9-]+)(\[.*\])?>=(.*)",/\1==\3/p' pyproject.toml > .venv-lowest/lowest.txt
	PIP_CONSTRAINT=$(abspath .venv-lowest/lowest.txt) $(MAKE) test test-slow VENV=.venv-lowest

# The peers also need R and its packages quantreg, limma, DESeq2 and survival, and plink2, QTLtools and tabix.
bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

# mypy and import-linter do not follow the package-dir mapping, so they read an installed copy.
lint: $(VENV)/.installed-test $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --no-compile --target build/typed .
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache cpcscreen
	cd build/typed && $(abspath $(BIN))/lint-imports --no-cache ../../pyproject.toml

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("cpcscreen needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.installed
