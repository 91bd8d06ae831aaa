PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH):$(CURDIR)/.tools/prometheus/usr/bin:$(CURDIR)/.tools/arm64/bin

.PHONY: demo test lint check-kernel stubs

demo: .venv/installed
	$(BIN)/sc3 demo

test: .venv/dev-installed
	tools/install_prometheus.sh
	$(BIN)/python tools/install_helm.py
	tools/install_release.sh
	$(BIN)/pytest --numprocesses=2 --dist=loadfile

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

stubs: .venv/dev-installed
	$(BIN)/python tools/generate_stubs.py

.venv/installed: pyproject.toml hatch_build.py $(wildcard src/sc3/_core/kernel/*.[ch])
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev-installed: .venv/installed requirements-dev.txt
	$(BIN)/pip install --quiet --editable ".[files,kubernetes,plot]" --requirement requirements-dev.txt
	touch $@
