PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs kernels

demo: $(VENV)/.demo
	mkdir -p runs
	$(BIN)/acpgnn generate facility --scale medium --seed 0 --out runs/demo.npz
	$(BIN)/acpgnn solve runs/demo.npz --method auto-no-gnn --time-limit 20
	$(BIN)/acpgnn solve runs/demo.npz --time-limit 20 --out runs/demo.sol
	$(BIN)/acpgnn check runs/demo.npz runs/demo.sol

test: kernels
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

# Otherwise the first tests would compile them, each what it needs.
kernels: $(VENV)/.dev
	$(BIN)/python -c "from acpgnn.kernels import loading; loading.load(loading.ALL + loading.BATCHES)"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Most of the development packages' modules are never imported, and not worth compiling.
$(VENV)/.demo: EXTRAS = cp-sat
$(VENV)/.dev: EXTRAS = dev
$(VENV)/.dev: PIP_FLAGS = --no-compile
$(VENV)/.demo $(VENV)/.dev: pyproject.toml requirements-dev.txt | $(BIN)/python
	$(BIN)/pip install --quiet $(PIP_FLAGS) -r requirements-dev.txt -e ".[$(EXTRAS)]"
	touch $@
