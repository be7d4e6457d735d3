PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Cargo, maturin and the tests all see the project's own interpreter.
export VIRTUAL_ENV := $(abspath $(VENV))
export PYO3_PYTHON := $(abspath $(BIN))/python

RUST_SOURCES := Cargo.toml Cargo.lock $(shell find rust -type f)

.PHONY: demo test lint format bench clean

demo: $(VENV)/.built
	$(BIN)/fastica demo

test: $(VENV)/.built $(VENV)/.tools
	cargo test --locked --workspace --exclude fastica-bindings
	$(BIN)/pytest

lint: $(VENV)/.built $(VENV)/.tools
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest fastica._core

format: $(VENV)/.tools
	cargo fmt --all
	$(BIN)/ruff format
	$(BIN)/ruff check --fix

bench: $(VENV)/.built $(VENV)/.tools
	$(BIN)/pytest benches --benchmark-quiet $(ARGS)

clean:
	rm -rf $(VENV) target python/fastica/*.so

$(VENV)/.created:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1" "maturin>=1.9.4,<2"
	touch $@

$(VENV)/.built: $(VENV)/.created pyproject.toml $(RUST_SOURCES)
	$(BIN)/maturin develop --release --locked --extras plot
	touch $@

$(VENV)/.tools: $(VENV)/.created pyproject.toml
	$(BIN)/python -m pip install --quiet --group lint --group test --group extras
	touch $@
