PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test install lint test-install bench-fashion schemas

demo: $(VENV)/.demo
	$(BIN)/hybridcast demo $(ARGS)

test: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

install: $(VENV)/.dev

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs the wheel and a git URL in new environments. ARGS=worker leaves out the parts that need torch.
test-install: install
	bash tests/install.sh $(abspath $(BIN)) $(ARGS)

bench-fashion: install
	$(BIN)/python -m benchmarks.fashion

schemas: install
	$(BIN)/python -m streams.schemas docs/schemas

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --editable '.[train,embedded]'
	touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --editable '.[dev]'
	touch $@ $(VENV)/.demo
