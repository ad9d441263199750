PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
PACKAGES := gcc g++ gfortran git pkg-config python3-dev python3-venv iproute2 openmpi-bin libopenmpi-dev \
	libscalapack-openmpi-dev libmumps-dev libmumps-seq-dev libopenblas0-pthread sdpa coinor-csdp

.PHONY: demo test lint system clean

demo: $(VENV)/.plain
	$(BIN)/python examples/demo.py

test: lint $(VENV)-old/.ready
	SDPARA_OLD_PYTHON=$(abspath $(VENV)-old/bin/python) $(BIN)/pytest -q -n 2 --dist loadfile

lint: $(VENV)/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

system:
	@test "$$(dpkg-query -W -f '$${Status}\n' $(PACKAGES) 2>/dev/null | grep -c 'ok installed')" = $(words $(PACKAGES)) \
		|| { $(SUDO) apt-get update && $(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y $(PACKAGES); }

# Debian's Python has no venv module until python3-venv is installed.
define create
$(PYTHON) -m venv $(1) || { $(SUDO) apt-get update && $(SUDO) apt-get install -y python3-venv && $(PYTHON) -m venv $(1); }
endef

$(VENV)/.plain: pyproject.toml
	$(call create,$(VENV))
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.full: $(VENV)/.plain | system
	$(BIN)/pip install -q -e ".[dev,mpi]"
	touch $@

# A second environment, without MPI: the oldest cvxpy that we support, and python-mumps, which clashes with PyMUMPS.
$(VENV)-old/.ready: pyproject.toml | system
	$(call create,$(VENV)-old)
	$(VENV)-old/bin/pip install -q -e ".[mumps]" "cvxpy==1.6.*" pytest hypothesis
	touch $@

clean:
	rm -rf $(VENV) $(VENV)-old build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
