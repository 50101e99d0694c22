PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick lint install wheel clean

demo: install
	$(BIN)/gtvv demo $(ARGS)

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

quick: $(VENV)/.test
	$(BIN)/pytest --quick -q -rfE $(ARGS)

# mypy and import-linter cannot see through the editable install, so they get a folder of links.
lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p $(VENV)/typed/gtvv
	for part in core realtime tools; do ln -sfn "$(CURDIR)/$$part" $(VENV)/typed/gtvv/$$part; done
	MYPYPATH=$(VENV)/typed $(BIN)/mypy -p gtvv.core -p gtvv.realtime -p gtvv.tools
	PYTHONPATH=$(VENV)/typed $(BIN)/lint-imports --no-cache

wheel: install
	$(BIN)/pip install --quiet wheel
	$(BIN)/python scripts/build_wheel.py dist

install: $(VENV)/.installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gtvv needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --prefer-binary --editable '.[all]'
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --prefer-binary --editable '.[test]'
	touch $@ $(VENV)/.installed

clean:
	rm -rf $(VENV) build dist *.egg-info
