# Every target sets up what it needs in .venv. Only Python 3.11+ and make must be there already.

PYTHON ?= $(firstword $(foreach name,python3 python3.14 python3.13 python3.12 python3.11 python,\
	$(shell $(name) -c 'import sys; sys.version_info >= (3, 11) and print("$(name)")' 2>/dev/null)))
VENV ?= .venv
RANKS ?= 4

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# With the environment first on the path, mpirun is its own if it has one, and else the site's.
# The two settings let Open MPI start more ranks than there are cores, as MPICH does.
RUN := PATH="$$(cd $(BIN) && pwd):$$PATH" OMPI_MCA_rmaps_base_oversubscribe=1 \
	PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

.PHONY: demo test lint clean
.NOTPARALLEL:

demo: $(VENV)/has-dashboard $(VENV)/has-mpi
	@echo "mpirun -n $(RANKS) $(BIN)/python -m dcover.launch"
	@$(RUN) mpirun -n $(RANKS) $(BIN)/python -m dcover.launch

test: $(VENV)/has-test $(VENV)/has-mpi
	@$(RUN) $(BIN)/python -m pytest $(PYTEST_ARGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf $(VENV) build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "dcover needs Python 3.11 or newer: make PYTHON=..." >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-mpi: | $(BIN)/pip
	@{ command -v mpirun && $(BIN)/python -c 'import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI'; } \
		>/dev/null 2>&1 || { echo "No usable MPI was found; installing MPICH."; $(INSTALL) -e '.[mpich]'; }
	@touch $@

# One stamp for each extra of pyproject.toml.
$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e '.[$*]'
	@touch $@
