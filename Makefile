# Every target sets up what it needs in .venv.

PYTHON ?= python3
BIN := .venv/bin
PACKAGES := engine opencl runner schemas pipelines
BUILD_INPUTS := pyproject.toml setup.py .venv/files $(shell find engine -name '*.pyx' -o -name '*.pxi' -o -name '*.h')
# pip installs without bytecode, which is quicker, so Python must be free to write it.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := $(BIN)/pytest -q -rs -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test driver lint docs mesa newest pocl intel napari wheel arm windows gpu-compile lowest train quality bench bench-all asan oclgrind clean always

demo: .venv/with-core
	$(BIN)/pipeline run configs/enhance.yaml --compare configs/out/before-and-after.png

test: lint driver
	$(PYTEST)

# If no OpenCL driver works, it installs the system's PoCL.
driver: .venv/with-test
	@sh tests/platforms/get_driver.sh

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd .venv && bin/mypy --config-file ../pyproject.toml -p imdiffuse
	$(BIN)/lint-imports --no-cache
	PATH="$(abspath $(BIN)):$$PATH" cython-lint engine/cpu/*.pyx engine/cpu/*.pxi engine/cpu/*/*.pxi

# The manual, in build/docs. A broken link is an error.
docs: .venv/with-test
	$(BIN)/sphinx-build -q -E -W --keep-going docs build/docs
	@echo "Open build/docs/index.html"

# The tests of same bytes on Mesa's rusticl, which needs the system's mesa-opencl-icd.
mesa: .venv/with-test
	RUSTICL_ENABLE=llvmpipe RUSTICL_DEVICE_TYPE=gpu $(BIN)/pytest -q tests/engine/test_same_bits.py -k mesa \
	    -W error::UserWarning

# The demo, the goldens and the digests on the newest Python. It needs micromamba, or NEWEST_PYTHON.
newest:
	sh tests/platforms/check_newest_python.sh

# Every kernel on other versions of PoCL, from conda-forge: Ubuntu 24.04 has 5. It needs micromamba.
pocl: .venv/with-test
	for version in 5 6 7; do \
	    [ -d build/pocl$$version ] || micromamba create -q -y -p $(abspath build)/pocl$$version -c conda-forge pocl=$$version; \
	    OCL_ICD_VENDORS=$(abspath build)/pocl$$version/etc/OpenCL/vendors $(BIN)/pipeline devices --check || exit; \
	done

# The plug-in in a real napari, on a virtual screen. It needs xvfb, and the libraries of Qt.
napari: .venv/with-test
	$(BIN)/pip install -q --target build/napari napari pyqt6
	PYTHONPATH=build/napari xvfb-run -a -s "-screen 0 1280x900x24" $(BIN)/python -m tests.platforms.in_napari

# Every kernel on a third compiler: Intel's runtime for CPUs, from conda-forge. It needs micromamba.
intel: .venv/with-test
	[ -d build/intel ] || micromamba create -q -y -p $(abspath build/intel) -c conda-forge intel-opencl-rt
	OCL_ICD_VENDORS=$(abspath build/intel)/etc/OpenCL/vendors LD_PRELOAD=$(abspath build/intel)/lib/libstdc++.so.6 \
	    $(BIN)/pipeline devices --check --device opencl:intel

wheel: .venv/with-test
	sh tests/platforms/check_wheel.sh

# The same bytes on ARM64, under emulation. It needs Debian, gcc-aarch64-linux-gnu and qemu-user.
arm: .venv/with-test
	sh tests/platforms/check_arm.sh

# The same bytes on Windows, under Wine. It needs micromamba, wine, clang, lld and gcc-mingw-w64-x86-64.
windows: .venv/with-test
	sh tests/platforms/check_windows.sh

# Every OpenCL program, compiled for AMD and Intel GPUs. It needs clang 19 and intel-opencl-icd.
gpu-compile: .venv/with-test
	$(BIN)/python -m tests.platforms.compile_for_gpus

# The runner's tests, with the oldest version of each dependency that pyproject.toml allows.
lowest: .venv/with-test
	$(BIN)/python tests/lowest_versions.py > build/lowest.txt
	rm -rf build/lowest
	$(BIN)/pip install -q --target build/lowest -r build/lowest.txt
	PYTHONPATH=$(abspath build/lowest) $(PYTEST) tests/runner tests/pipelines

# The shipped weights, from the data that the model card names. A stopped run goes on from
# build/training. Small products are quickest on one thread.
train: .venv/with-train
	$(if $(IMDIFFUSE_SAMPLES),,$(error Set IMDIFFUSE_SAMPLES to the folder with clean/, photos/ and train/))
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m training "$(IMDIFFUSE_SAMPLES)"

# The presets on the sample sets: tables and contact sheets, in build/quality.
quality: .venv/with-bench
	$(BIN)/python -m benchmarks.quality

bench: .venv/with-bench
	$(BIN)/python -m benchmarks.peers

bench-all: bench
	for name in speed scaling deblur denoise denoise_volumes denoise_speed fab gpu inpaint measuring schemes tune workflow; do $(BIN)/python -m benchmarks.$$name || exit; done

# The CPU tests on a build with bounds checks and AddressSanitizer. It needs GCC on Linux.
asan: .venv/with-test
	rm -rf build/asan
	IMDIFFUSE_CHECKED=1 IMDIFFUSE_BUILD=usable $(BIN)/pip install -q --no-deps --target build/asan .
	PYTHONPATH=$(abspath build/asan) ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	$(PYTEST) tests/engine -k "not opencl and not ctrl_c" \
	    -W error::pytest.PytestUnraisableExceptionWarning

# Every OpenCL kernel, checked for races and bounds. It needs the system's oclgrind package,
# which cannot run an inlined function that returns a struct.
oclgrind: .venv/with-test
	OCL_ICD_VENDORS=$$(ls /usr/lib*/oclgrind/liboclgrind-rt-icd.so) \
	oclgrind --build-options -Dalways_inline=noinline --data-races \
	    --log build/oclgrind.log $(BIN)/python -m tests.opencl.under_oclgrind
	! grep . build/oclgrind.log

clean:
	rm -rf .venv build dist *.egg-info configs/out

# A strict editable install links each file, so that mypy and editors follow the renamed folders.
# The demo compiles only the kernels that this processor will use. No kernel is compiled twice.
.venv/with-%: $(BUILD_INPUTS)
	@echo "Installing imdiffuse$(if $(filter core,$*),, with its $* extra) in .venv. The first time takes a minute or two."
	@IMDIFFUSE_BUILD=$(if $(filter core,$*),fastest,usable) PYTHONUNBUFFERED=1 PIP_COMPILE=0 $(BIN)/pip install -v \
	    -e '.$(if $(filter core,$*),,[$*])' --config-settings editable_mode=strict 2>&1 \
	    | tee .venv/install.log | grep --line-buffered -oE 'imdiffuse: compiling .*|^Installing collected packages' || true
	@grep -q '^Successfully installed.* imdiffuse-' .venv/install.log || { tail -40 .venv/install.log; exit 1; }
	@rm -f .venv/with-$(if $(filter core,$*),*,core) && touch $@ .venv/with-core

# It changes, and so causes a new install, only when a file is added or removed.
.venv/files: always
	@test -x $(BIN)/pip || { echo "Making .venv"; $(PYTHON) -m venv .venv; }
	@find $(PACKAGES) -type f ! -name '*.pyc' ! -name '*.so' ! -name '.*' | sort > $@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@
