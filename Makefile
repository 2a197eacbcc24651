# Each target makes its own virtual environment, and installs into it all that it needs.
PYTHON ?= python3
# With this set, every worker and every command would compile all that it imports anew.
unexport PYTHONDONTWRITEBYTECODE
SOURCES := pyproject.toml hatch_build.py $(shell find cosim plants diagnosers fmus -type f -not -path '*/__pycache__/*')

.PHONY: demo test check benchmarks clean

demo: .venv-demo/installed
	@.venv-demo/bin/cosim demo --out out/demo

test: check
	.venv/bin/pytest -n auto

check: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

benchmarks: .venv/installed
	.venv/bin/python -m benchmarks

clean:
	rm -rf .venv .venv-demo build dist out

.venv-demo/installed: $(SOURCES)
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --no-compile .
	touch $@

.venv/installed: pyproject.toml hatch_build.py $(shell find fmus -type f -not -path '*/__pycache__/*')
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable '.[dev]'
	touch $@
