PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Two builds of CuPy break each other. With an NVIDIA GPU, every target but `docs` installs the one
# for its driver. Without, the tests and benchmarks take one that can compile the kernels.
CUDA := $(shell nvidia-smi -L >/dev/null 2>&1 && \
	{ nvidia-smi | grep -q "CUDA Version: 13" && test "$$(nvidia-smi \
	--query-gpu=compute_cap --format=csv,noheader | sort -n | head -1)" != 7.0 && \
	echo cuda13 || echo cuda12; })
CUPY = $(if $(CUDA),$(COMMA)$(CUDA),$(if $(filter demo,$*),,$(COMMA)mock-gpu))
GPU = $(if $(filter docs,$*),,$(CUPY))
COMMA := ,

# Compiling every installed module takes minutes. Python caches just those that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow bench docs clean
.PRECIOUS: $(VENV)/.has-%

demo: $(VENV)/.has-demo
	$(BIN)/gpusketch summarize "$$($(BIN)/python examples/flights.py)" \
		-c carrier -c tailnum -c dest -c arr_delay
	$(BIN)/python examples/demo.py

test: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: $(VENV)/.has-test-slow
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow

bench: $(VENV)/.has-bench
	$(BIN)/python -m bench $(ARGS)

# From scratch each time: docs/api/ is generated, and a cached page would not repeat its warnings.
docs: $(VENV)/.has-docs
	rm -rf build/docs docs/api
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

clean:
	rm -rf $(VENV) build dist docs/api .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*$(GPU)]"
	touch $@
