PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --constraint requirements.lock --editable
# Tests often wait for a server, so three at a time suit two cores. Idle BLAS threads would spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

.PHONY: run demo install test test-all test-image lint lock

run: .venv/installed
	$(BIN)/adalloc serve --config config/settings.yaml --campaigns config/campaigns.yaml

demo: .venv/installed
	$(BIN)/adalloc demo

install: .venv/installed

test: .venv/installed-test
	$(PYTEST) $(or $(TESTS),-m 'not long')

test-all: test
	$(PYTEST) -m long

# Needs Docker, Podman or Buildah. Where no image registry is in reach, also debootstrap and root.
test-image:
	.ci/test-image

# For the tests of header bidding, which are skipped without it. Needs npm.
.venv/prebid.js: | $(BIN)/pip
	cd .venv && npm pack --silent prebid.js@11.36.0
	tar -xzOf .venv/prebid.js-11.36.0.tgz package/dist/not-for-prod/prebid.js >$@.part
	mv $@.part $@

lint: .venv/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs uv. One list of versions serves every supported Python and platform.
lock:
	uv pip compile pyproject.toml --extra test --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.lock

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "adalloc needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet 'pip>=25.1'  # older ones show no progress while they install

.venv/installed: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/installed-test: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) '.[test]'
	@touch .venv/installed $@
