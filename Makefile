# Each target makes the environment that it needs, from Python 3.11 or later alone.
PYTHON ?= python3
RANKS ?= 2
ENV := .venv
CLUSTER_ENV := .venv-cluster
LOCAL := scripts/loopback
INSTALL := -m pip install --quiet --disable-pip-version-check

.PHONY: run test lint test-cluster bench paper docs site clean

run: $(ENV)/made-base  ## fit the paper's case TP1 on two ranks
	$(LOCAL) $(ENV)/bin/mpiexec -n $(RANKS) $(ENV)/bin/hpcsig run configs/tp1.yaml -o results/tp1 --force

test: $(ENV)/made-test  ## the tests, real MPI ranks among them
	$(ENV)/bin/python -m compileall -q hpcsig  # once, and not in each process that a test starts
	$(LOCAL) $(ENV)/bin/python -m pytest -n 3 --dist worksteal  # many tests wait, so a third fills two cores

lint: $(ENV)/made-lint  ## ruff on all code, mypy on the package, and the direction of its imports
	$(ENV)/bin/ruff check
	$(ENV)/bin/ruff format --check
	$(ENV)/bin/mypy
	$(ENV)/bin/lint-imports --no-cache --no-logo

test-cluster: $(ENV)/made-base $(CLUSTER_ENV)/made  ## three hosts, Slurm and parallel HDF5; as root
	scripts/hosts $(CLUSTER_ENV)/bin/python -m pytest --confcutdir tests/cluster tests/cluster

bench: $(ENV)/made-bench  ## the tables of docs/performance.md; RESUME=1 goes on after a stop
	$(ENV)/bin/python -m benchmarks $(if $(RESUME),--resume)

paper: $(ENV)/made-bench  ## run the long proofs, and write docs/validation.md; RESUME=1 too
	$(LOCAL) $(ENV)/bin/python -m scripts.validation --ranks $(RANKS) $(if $(RESUME),--resume)

docs: $(ENV)/made-base  ## write the key reference in docs/config.md from the schema
	$(ENV)/bin/python scripts/config_reference.py

site: $(ENV)/made-docs  ## the manual as a site, in build/site; a broken link or anchor fails
	rm -rf build/site
	$(ENV)/bin/sphinx-build --quiet --fail-on-warning docs build/site

clean:
	rm -rf $(ENV) $(CLUSTER_ENV) build *.egg-info

$(ENV)/made-base: setup.cfg
	$(PYTHON) -m venv $(ENV)
	$(ENV)/bin/python $(INSTALL) --editable '.[mpich]'
	touch $@

$(ENV)/made-test $(ENV)/made-lint $(ENV)/made-bench $(ENV)/made-docs: $(ENV)/made-%: $(ENV)/made-base
	$(ENV)/bin/python $(INSTALL) --editable '.[$*]'
	touch $@

$(CLUSTER_ENV)/made: setup.cfg scripts/build-parallel-h5py.sh
	$(PYTHON) -m venv $(CLUSTER_ENV)
	$(CLUSTER_ENV)/bin/python $(INSTALL) --editable . pytest pytest-timeout
	PYTHON=$(CLUSTER_ENV)/bin/python PIP_QUIET=1 scripts/build-parallel-h5py.sh
	touch $@
