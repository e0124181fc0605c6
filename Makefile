PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/.demo
	mkdir -p runs
	$(BIN)/acpgnn generate is --scale medium --seed 0 --out runs/demo.npz
	$(BIN)/acpgnn solve runs/demo.npz --method acp-gnn --time-limit 20 --out runs/demo.sol
	$(BIN)/acpgnn check runs/demo.npz runs/demo.sol

test: $(VENV)/.dev
	$(BIN)/pytest -q

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Importing the package compiles its kernels, which is best done before anything is timed.
$(VENV)/.demo: EXTRAS = gnn
$(VENV)/.dev: EXTRAS = dev
$(VENV)/.demo $(VENV)/.dev: pyproject.toml requirements-dev.txt | $(BIN)/python
	$(BIN)/pip install --quiet -r requirements-dev.txt
	$(BIN)/pip install --quiet -e ".[$(EXTRAS)]"
	$(BIN)/python -c "import acpgnn"
	touch $@
