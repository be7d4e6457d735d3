PYTHON ?= python3
VENV := .venv
# The peers and the oldest polars and NumPy that fastica supports; PyProBE needs Python < 3.13.
PEERS := .venv-peers
# cellpy 2, which needs Python 3.13.
CELLPY2 := .venv-cellpy2
PYTHON313 ?= python3.13

BIN := $(VENV)/bin
PIP := python -m pip install --quiet
# Cargo and maturin see the project's own interpreter.
export VIRTUAL_ENV := $(abspath $(VENV))
export PYO3_PYTHON := $(abspath $(BIN))/python

# Tests start many interpreters, which would each compile every library again.
unexport PYTHONDONTWRITEBYTECODE

# Each core already runs a worker, and idle threads of OpenBLAS would spin beside them.
test test-peers: export OPENBLAS_NUM_THREADS := 1

# Cargo would look for make's job server, which is not handed on.
unexport MAKEFLAGS MFLAGS

RUST_SOURCES := Cargo.toml Cargo.lock $(shell find rust -type f)
PYTEST := python -m pytest --quiet --numprocesses auto --dist worksteal

.PHONY: build demo test test-rust lint-rust test-peers test-cellpy2 check-wheel docs lint format bench clean

build: $(VENV)/.built

demo: $(VENV)/.built
	$(BIN)/fastica demo

test: $(VENV)/.built $(VENV)/.tools test-rust
	$(BIN)/$(PYTEST)

test-rust: $(VENV)/.created
	cargo test --quiet --locked --workspace --exclude fastica-bindings

# The module is built for the stable ABI, so the other environments import the same one. These
# tests depend most on the versions of polars and NumPy. `make test-peers WITH_PEERS=` runs all.
WITH_PEERS := tests/compat tests/derived tests/read tests/test_released.py tests/plot/test_page.py \
	$(patsubst %,tests/core/test_%.py,expr inputs package stream) \
	$(patsubst %,tests/health/test_%.py,capacity indicators) \
	$(patsubst %,tests/archive/test_%.py,folder object_store scattered stored_formats updates)
test-peers: $(VENV)/.built $(PEERS)/.tools
	PYTHONPATH=$(CURDIR)/python $(PEERS)/bin/$(PYTEST) $(WITH_PEERS)

test-cellpy2: $(VENV)/.built $(CELLPY2)/.tools
	PYTHONPATH=$(CURDIR)/python $(CELLPY2)/bin/python -m pytest --quiet tests/compat/test_cellpy_2.py

check-wheel: $(VENV)/.built
	rm -rf dist
	$(BIN)/maturin build --release --locked --out dist
	$(BIN)/python .ci/check_install.py dist/*.whl

# Writes the manual to site/. A warning, such as a broken link, is an error.
docs: $(VENV)/.built $(VENV)/.docs
	$(BIN)/mkdocs build

lint-rust: $(VENV)/.created
	cargo fmt --all --check
	cargo clippy --quiet --locked --workspace --all-targets -- -D warnings

lint: $(VENV)/.built $(VENV)/.tools lint-rust
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest fastica._core

format: $(VENV)/.tools
	cargo fmt --all
	$(BIN)/ruff check --fix
	$(BIN)/ruff format

# Benchmarks against PyProBE or cellpy skip themselves in the first environment, and run in the second.
BENCHES ?= benches
bench: $(VENV)/.built $(VENV)/.tools $(PEERS)/.tools .released/fastica
	$(BIN)/python -m pytest $(BENCHES) --benchmark-quiet -m "not peers" || [ $$? = 5 ]
	PYTHONPATH=$(CURDIR)/python $(PEERS)/bin/python -m pytest $(BENCHES) --benchmark-quiet -m peers || [ $$? = 5 ]

# The first release, for benchmarks to race against.
.released/fastica: | $(VENV)/.created
	mkdir -p .released/source
	git archive 5050845 | tar -x -C .released/source
	$(BIN)/uv pip install --quiet --no-deps --target .released .released/source

clean:
	rm -rf .released $(VENV) $(PEERS) $(CELLPY2) dist site target python/fastica/*.so

$(VENV)/.created:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/$(PIP) "maturin>=1.9.4,<2" uv
	touch $@

$(VENV)/.built: $(VENV)/.created pyproject.toml $(RUST_SOURCES)
	$(BIN)/maturin develop --release --locked
	touch $@

$(VENV)/.tools: $(VENV)/.created pyproject.toml
	$(BIN)/uv pip install --quiet --group newest
	touch $@

$(VENV)/.docs: $(VENV)/.created pyproject.toml
	$(BIN)/uv pip install --quiet --group docs
	touch $@

# pip searches for many minutes before it finds versions that suit both the peers and old NumPy.
$(PEERS)/.tools: $(VENV)/.tools
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(PEERS)
	$(BIN)/uv pip install --quiet --python $(PEERS) --group peers
	touch $@

$(CELLPY2)/.tools: $(VENV)/.tools
	$(BIN)/uv venv --quiet --clear --no-python-downloads --python $(PYTHON313) $(CELLPY2)
	$(BIN)/uv pip install --quiet --python $(CELLPY2) --group cellpy2
	touch $@
