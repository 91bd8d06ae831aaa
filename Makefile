PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH):$(CURDIR)/.tools/prometheus/usr/bin:$(CURDIR)/.tools/arm64/bin
PACKAGE := pyproject.toml hatch_build.py $(wildcard src/sc3/_core/kernel/*.[ch])
# Python compiles only the modules that are imported, and keeps the bytecode for the next process.
INSTALL := $(BIN)/pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-tools lint check-kernel check-install stubs

demo: .venv/installed
	$(BIN)/sc3 demo

# Many tests mostly wait, so two cores can serve more than two test processes.
test: test-tools
	$(BIN)/pytest --numprocesses=4 --dist=loadfile --no-loadscope-reorder

test-tools: .venv/dev-installed
	tools/install_prometheus.sh
	$(BIN)/python tools/install_helm.py
	tools/install_release.sh

lint: .venv/dev-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	$(BIN)/python tools/generate_stubs.py --check

check-kernel: .venv/dev-installed
	tools/install_cross_compiler.sh
	$(BIN)/python tools/check_kernel.py

check-install:
	tools/check_install.sh

stubs: .venv/dev-installed
	$(BIN)/python tools/generate_stubs.py

.venv/installed: $(PACKAGE)
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/dev-installed: $(PACKAGE) requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[files,kubernetes,plot]" --requirement requirements-dev.txt
	touch $@ .venv/installed
