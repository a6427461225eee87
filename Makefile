SUITABLE := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))
PYTHON ?= $(shell for one in python3.11 python3.12 python3.13 python3; do \
	$$one -c '$(SUITABLE)' 2> /dev/null && echo $$one && break; done)
TORCH ?= $(if $(shell command -v nvidia-smi),cuda,cpu)
TORCH_CPU_INDEX ?= https://download.pytorch.org/whl/cpu
PORT ?= 8080
BIN := .venv/bin
BIOME := npx --yes @biomejs/biome@2.6.12
PRODUCT := .venv/.product
INSTALLED := .venv/.installed

# Python compiles the few modules that are used when it first loads them, unless it is told not to.
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
COMPILE := test -z "$$PYTHONDONTWRITEBYTECODE" || $(BIN)/python -m compileall -qq -j0 -x /tests/ .venv/lib include || true

.PHONY: install demo up test test-system lint docs lock

install: $(INSTALLED)

$(BIN)/python:
	@$(or $(PYTHON),false) -c '$(SUITABLE)' || \
		{ echo "Shelfcast needs Python 3.11, 3.12 or 3.13. Install one, or name it: make PYTHON=/path/to/python"; exit 1; }
	@$(PYTHON) -m venv .venv

# On Linux, PyPI's torch brings gigabytes of CUDA libraries. PyTorch's own index has a build without them.
$(PRODUCT): requirements.txt pyproject.toml | $(BIN)/python
	@echo "Installing into .venv. The first time, this takes a few minutes."
	@test $(TORCH) != cpu || \
		$(PIP) --constraint requirements.txt --no-deps --retries 1 --extra-index-url $(TORCH_CPU_INDEX) torch
	@$(PIP) --constraint requirements.txt --editable .
	@$(COMPILE)
	@touch $@

$(INSTALLED): $(PRODUCT)
	@echo "Adding the extras and the tools for development."
	@$(PIP) --requirement requirements.txt
	@$(COMPILE)
	@touch $@

demo: $(PRODUCT)
	@$(BIN)/shelfcast demo

up: $(PRODUCT)
	@$(BIN)/shelfcast up --port $(PORT)

test: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -m "not system" --numprocesses 2 --dist loadfile

test-system: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -m system --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIOME) ci --error-on-warnings

docs: $(PRODUCT)
	$(BIN)/python docs/generate.py

# Local version labels are cut off: they name one machine's build of a package.
lock: install
	CUSTOM_COMPILE_COMMAND="make lock" $(BIN)/pip-compile --quiet --extra dev --extra cluster --extra chronos --extra delta --strip-extras --allow-unsafe \
		--no-annotate --no-emit-index-url --no-emit-find-links --no-emit-trusted-host --no-emit-options \
		--output-file requirements.txt pyproject.toml
	sed -i.bak -E 's/^([^ #]+==[^+]+)\+.*/\1/' requirements.txt && rm requirements.txt.bak

# Secrets for docker-compose.yaml. Made once: the database's volume remembers the first ones.
.env:
	@umask 077 && for name in POSTGRES_PASSWORD REDIS_PASSWORD S3_ACCESS_KEY S3_SECRET_KEY JWT_SECRET \
			API_SECRET ADMIN_PASSWORD; do \
		echo "$$name=$$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')"; \
	done > $@ && echo "FERNET_KEY=$$(head -c32 /dev/urandom | base64 | tr '+/' '-_')" >> $@
	@echo "Wrote .env. Log in to Airflow as admin, with its ADMIN_PASSWORD."
