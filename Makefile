PYTHON ?= python3

.PHONY: demo test lint docs bench lock

demo: .venv/installed
	.venv/bin/mbrctl demo $(ARGS)

test: .venv-dev/installed
	OMP_NUM_THREADS=1 .venv-dev/bin/python -m pytest -n 3 --dist worksteal $(ARGS)

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

docs: .venv-dev/installed
	.venv-dev/bin/python -m harness.reference

bench: .venv-dev/installed
	.venv-dev/bin/python -m benchmarks $(ARGS)

COMPILE = .venv-dev/bin/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate

lock: .venv-dev/installed
	$(COMPILE) pyproject.toml -o requirements/run.txt
	$(COMPILE) pyproject.toml --all-extras --group dev -c requirements/run.txt -o requirements/dev.txt

.venv/installed: requirements/run.txt pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile -r $<
	$(@D)/bin/python -m pip install --quiet --no-deps -e .
	touch $@

.venv-dev/installed: requirements/dev.txt pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet -c $< uv
	$(@D)/bin/uv pip install --quiet --python $(@D) -r $< -e .
	touch $@
