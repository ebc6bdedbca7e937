# Every target sets up what it needs in .venv. Only Python 3.11+, make and a C compiler are assumed.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet
EXTRAS := .venv/science .venv/heic .venv/raw .venv/test .venv/lint .venv/bench .venv/peers .venv/training
SANITIZED := build/sanitize
# A process for each core, so a pool of BLAS threads in each would only get in the way.
PYTEST := OPENBLAS_NUM_THREADS=1 "$(CURDIR)/$(BIN)/python" -m pytest -q -n auto --dist worksteal

.PHONY: build demo test lint sanitize packages oldest arm bench peers estimator docs clean

# An editable install has no bytecode, and compiling on each run would double the start-up.
build: .venv/built
	$(BIN)/python -m compileall -q denoisecli

demo: build
	$(BIN)/denoise auto -v --review demo_output/review.html sample_images demo_output
	$(BIN)/denoise compare sample_images/cat.png demo_output/methods.png
	@echo "Open demo_output/review.html to see the results. demo_output/methods.png shows every method."

test: build .venv/test
	$(PYTEST)

lint: .venv/test .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint csrc
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# In a copy, to leave the real build alone. The 16-lane loops are emulated, so any x86 tests them.
sanitize: .venv/test
	rm -rf $(SANITIZED)
	mkdir -p $(SANITIZED)/main
	cp -R $(filter-out build dist demo_output,$(wildcard *)) $(SANITIZED)/main
	ln -s "$(CURDIR)/../shared" $(SANITIZED)/shared
	cd $(SANITIZED)/main && DENOISE_SANITIZE=1 DENOISE_EMULATE_AVX512=1 \
		"$(CURDIR)/$(BIN)/python" setup.py --quiet build_ext --inplace
	cd $(SANITIZED)/main && LD_PRELOAD=$$($(CC) -print-file-name=libasan.so) \
		ASAN_OPTIONS=detect_leaks=0 $(PYTEST) --capture=sys -m kernel

packages: .venv/test
	.ci/check-packages "$(CURDIR)/$(BIN)/python"

# The tests of file formats, with the lowest version of each dependency that we declare.
# pillow-heif asks for a newer Pillow, but we use none of its parts that need one.
oldest: .venv/test
	$(BIN)/python -m venv build/oldest
	sed 's/>=/==/' .venv/dependencies.txt .venv/science.txt .venv/raw.txt > build/oldest.txt
	build/oldest/bin/python -m pip install --quiet --requirement build/oldest.txt \
		--requirement .venv/test.txt
	sed 's/>=/==/' .venv/heic.txt | xargs build/oldest/bin/python -m pip install --quiet --no-deps
	PYTHONPATH="$(CURDIR)" $(subst $(BIN),build/oldest/bin,$(PYTEST)) tests/formats

# Slow, so CI leaves it out. The script names the Debian packages that it needs.
arm: .venv/test
	.ci/check-arm "$(CURDIR)/$(BIN)/python"

# TOPICS="aws speed" measures only those.
bench: build .venv/bench
	$(BIN)/python -m benchmarks --write $(TOPICS)

peers: .venv/peers

# About 35 processor minutes, 6 GB of disk and 13 GB of memory. A stopped run goes on where it was.
# The two MALLOC settings spare glibc from handing back and clearing each large array.
estimator: build .venv/training
	MALLOC_TRIM_THRESHOLD_=1000000000 MALLOC_MMAP_THRESHOLD_=1000000000 \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python -m training

docs: build .venv/test
	$(BIN)/python docs/commands.py
	$(BIN)/python -m docs.pictures

clean:
	rm -rf .venv build dist demo_output *.egg-info denoisecli/kernels/*.so

.venv/created:
	$(PYTHON) -m venv .venv
	touch $@

# Side by side, since pip alone would leave all cores but one idle.
.venv/built: .venv/created pyproject.toml setup.py $(wildcard csrc/*)
	@echo "Building; this takes a minute or two."
	@$(MAKE) --no-print-directory --jobs=2 .venv/compiled .venv/dependencies
	touch $@

.venv/compiled: pyproject.toml setup.py $(wildcard csrc/*)
	$(INSTALL) --no-deps --editable .
	touch $@

# Each list of packages is read from pyproject.toml, so that installing it does not build again.
# pip would make bytecode on one core, and half of it for the packages' own tests. Like pip, we pass
# over a file that does not compile.
$(EXTRAS): .venv/built
.venv/test .venv/bench: | .venv/science .venv/heic .venv/raw
.venv/heic: | .venv/science
.venv/raw: | .venv/heic
$(EXTRAS) .venv/dependencies: pyproject.toml
	@$(BIN)/python -c 'import sys, tomllib; \
		project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
		print(*(project | project["optional-dependencies"])[sys.argv[1]], sep="\n")' $(@F) > $@.txt
	$(INSTALL) --no-compile --requirement $@.txt
	@$(BIN)/python -m compileall -qq -j0 -x /tests/ .venv/lib || true
	touch $@
