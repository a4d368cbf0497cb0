PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest
CORE := $(wildcard gpu_kernels/source/*.h gpu_kernels/source/*/*.h cpu_fallback/source/*) setup.py
# With an NVIDIA driver, install the CUDA extra that fits it. EXTRAS=cuda12, or EXTRAS= for none, overrides this.
DRIVER := $(shell nvidia-smi --query-gpu=driver_version --format=csv,noheader 2>/dev/null | sed -n '1s/^\([0-9][0-9]*\).*/\1/p')
EXTRAS ?= $(if $(DRIVER),$(shell [ $(DRIVER) -ge 580 ] && echo cuda13 || echo cuda12))
# Two builds of CuPy cannot share an environment, and the kernels' machine code is counted with CUDA 13.
TOOLS := test,lint,browser,bench$(if $(findstring cuda12,$(EXTRAS)),,$(shell echo ,cuda-test))

# Tests start many processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install run test test-slow test-systems test-browser test-packaging test-toolchains lint bench clean

install: $(VENV)/.installed

run: install
	$(BIN)/asian-pricer serve $(ARGS)

test: $(VENV)/.tools
	$(PYTEST) -q -n auto --maxprocesses 4 --dist loadfile $(ARGS)

test-slow: $(VENV)/.tools
	$(PYTEST) -q -n auto --maxprocesses 4 --dist worksteal -m slow $(ARGS)

test-systems: $(VENV)/.tools
	$(PYTEST) -q -n 2 --dist worksteal -m "systems and not toolchains" tests/service tests/gpu_kernels tests/test_docs.py $(ARGS)

test-browser: $(VENV)/.tools
	$(PYTEST) -q -m browser tests/browser $(ARGS)

test-packaging: $(VENV)/.tools
	$(PYTEST) -q -m "packaging and not toolchains" tests/packaging $(ARGS)

test-toolchains: $(VENV)/.tools
	$(PYTEST) -q -n 2 -m toolchains tests/gpu_kernels tests/packaging $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: $(VENV)/.tools .venv-financepy/.installed .venv-ore/.installed
	FINANCEPY_PYTHON=.venv-financepy/bin/python ORE_PYTHON=$$(cat .venv-ore/.installed) $(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) .venv-financepy .venv-ore build *.egg-info cpu_fallback/*.so

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt $(CORE) | $(BIN)/python
	ASIAN_PRICER_BUILD=native $(PIP) --editable ".$(if $(EXTRAS),[$(EXTRAS)])"
	$(BIN)/asian-pricer doctor
	@touch $@

$(VENV)/.tools: pyproject.toml constraints.txt $(CORE) | $(BIN)/python
	$(PIP) --editable ".[$(TOOLS)]"
	@touch $@ $(VENV)/.installed

# FinancePy pins NumPy, so it has its own environment.
.venv-financepy/.installed:
	$(PYTHON) -m venv .venv-financepy
	.venv-financepy/bin/python -m pip install --quiet financepy==1.1.2
	@touch $@

# ORE has wheels for some platforms only. The file names its Python if it installed.
.venv-ore/.installed:
	$(PYTHON) -m venv .venv-ore
	(.venv-ore/bin/python -m pip install --quiet open-source-risk-engine==1.8.17.0 && echo .venv-ore/bin/python || true) > $@
