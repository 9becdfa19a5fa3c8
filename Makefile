PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: bench agents test test-install

# Every baseline and shipped agent on every environment, against the theory.
bench: .venv/.bench
	$(BIN)/fadegym bench --report reports/bench.html

# Adds PyTorch and Stable-Baselines3, for `fadegym train`.
agents: .venv/.agents

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --quiet --numprocesses 2

# From a wheel, from git, and with the lowest versions that pyproject.toml admits.
test-install: | $(BIN)/python
	$(BIN)/python tests/release/installs.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fadegym needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.bench: EXTRAS := plot
.venv/.agents: EXTRAS := agents,plot
.venv/.test: EXTRAS := agents,plot,cluster,dev
.venv/.bench .venv/.agents .venv/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$(EXTRAS)]"
	touch $@
