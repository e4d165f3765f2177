BIN := .venv/bin

# Open MPI: allow root, as in a container, and more ranks than cores (versions 4 and 5).
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

.PHONY: demo test lint package

demo: .venv/has-distdm
	mkdir -p build
	$(BIN)/distdm build water 100 -o build/water-100.xyz
	@echo "The first run compiles the kernels, which takes about half a minute."
	mpiexec -n 2 $(BIN)/python -m distdm.scf build/water-100.xyz --json build/water-100.json

test: .venv/has-test-tools
	$(BIN)/python -m pytest

lint: .venv/has-test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# make package KINDS='wheel sdist git' tries all three ways to install.
KINDS := wheel
package: .venv/has-test-tools
	.ci/package $(KINDS)

.venv/has-distdm: pyproject.toml jobscripts/install.sh
	jobscripts/install.sh .venv
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q distdm
	touch $@

.venv/has-test-tools: .venv/has-distdm
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@
