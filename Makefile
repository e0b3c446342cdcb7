# Every target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml CMakeLists.txt $(wildcard kernels/*.* kernels/*/*) \
           $(shell find lestereo_gpu -type f ! -name '*.pyc')
NATIVE := $(wildcard kernels/*.* kernels/*/* tests/standin/*.h bench/comparators/*.h bench/comparators/*.cpp)

.PHONY: run test lint format bench wheel wheel-test image-test clean

run: .venv/installed
ifeq ($(LEFT)$(RIGHT),)
	$(BIN)/lestereo-gpu demo $(ARGS)
else
	$(BIN)/lestereo-gpu run --left "$(LEFT)" --right "$(RIGHT)" $(ARGS)
endif

test: .venv/developing
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)

format: .venv/developing
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(NATIVE)

bench: .venv/developing
	$(BIN)/python -m bench $(ARGS)

wheel: .venv/developing
	rm -rf build/dist dist/*.whl
	$(BIN)/python -m build --quiet --outdir build/dist
	PATH="$(CURDIR)/$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/dist/*.whl

wheel-test: wheel
	bash .ci/packaging $(BIN)/python

image-test:
	bash .ci/image $(BASE)

clean:
	rm -rf .venv build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade pip

.venv/installed: $(SOURCES) | $(BIN)/python
	$(BIN)/pip install --quiet .
	touch $@

.venv/developing: $(SOURCES) | $(BIN)/python
	$(BIN)/pip install --quiet '.[dev]' -Cbuild-dir=build/wheel -Ccmake.define.LESTEREO_WERROR=ON
	touch $@ .venv/installed
