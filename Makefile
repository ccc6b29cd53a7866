# Everything is installed into .venv. Set PYTHON to choose the interpreter.
BIN := $(CURDIR)/.venv/bin
INSTALLED := .venv/installed-site
COMPILED := .venv/compiled
TWO_FILES_AT_ONCE := --numprocesses 2 --dist loadfile --no-loadscope-reorder

export JUPYTER_PREFER_ENV_PATH := 1
# BLAS threads gain nothing on such small matrices. They spin when idle, and can move a last digit.
export OPENBLAS_NUM_THREADS := 1
# Without bytecode, each import of ArviZ can take several seconds.
unexport PYTHONDONTWRITEBYTECODE
# Chapters run in their own folders, so a relative path would not reach the data.
ifdef HHTRANS_DATA
override HHTRANS_DATA := $(shell cd "$(HHTRANS_DATA)" 2>/dev/null && pwd || echo "$(HHTRANS_DATA)")
export HHTRANS_DATA
endif

.PHONY: book pdf test quick setup lint lab bench pins derived browse compile clean

# Every page is written afresh, from the results kept of chapters that need not run again.
# FORCE=1 runs them all. Progress, warnings and errors go to stderr; stdout has only banners.
book: $(COMPILED)
	@rm -rf $(if $(FORCE),_build,_build/html _build/.doctrees _build/jupyter_execute)
	@"$(BIN)/jupyter-book" build . --all --quiet --warningiserror --keep-going >/dev/null \
		|| { rm -rf _build/html/index.html _build/html/book; exit 1; }
	@"$(BIN)/python" -c 'import pathlib; print("Open", pathlib.Path("_build/html/index.html").resolve().as_uri())'

# The pages are written again, since only a site that has the PDF links to it.
pdf: .venv/installed-browse
	@"$(BIN)/python" -m tools.pdf --check
	@$(MAKE) --no-print-directory book HHTRANS_PDF=1
	@"$(BIN)/python" -m tools.pdf

test: .venv/installed-test $(COMPILED)
	"$(BIN)/pytest" $(TWO_FILES_AT_ONCE)

quick: .venv/installed-test $(COMPILED)
	"$(BIN)/pytest" tests --quiet --numprocesses 2 --dist worksteal -m "not site and not install and not slow"

setup: .venv/installed-test .venv/installed-lint .venv/installed-browse

compile: $(COMPILED)

lint: .venv/installed-lint
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/mypy"
	"$(BIN)/jupytext" --quiet --pipe-fmt py:percent $$(grep -rl '^jupytext:' book --include '*.md') \
		--check '"$(BIN)/ruff" check --quiet --ignore ANN,B018,B023,B905,E402,E501,I --stdin-filename chapter.py'

lab: .venv/installed-lab
	mkdir -p .venv/share/jupyter/lab/settings
	cp tools/lab-settings.json .venv/share/jupyter/lab/settings/overrides.json
	"$(BIN)/jupyter-lab" book $(LAB_OPTIONS)

# The peer is optional. If it cannot be installed, its figures are "not measured".
bench: $(COMPILED)
	-"$(BIN)/pip" install --quiet --constraint requirements.txt --editable ".[bench]"
	"$(BIN)/python" -m benchmark

pins: .venv/installed-test $(COMPILED)
	"$(BIN)/pytest" $(or $(CHAPTER),book) --refresh-pins $(TWO_FILES_AT_ONCE)

derived: $(INSTALLED)
	"$(BIN)/python" -m tools.derived

browse: .venv/installed-test .venv/installed-browse
	"$(BIN)/pytest" tests/site -m site $(TWO_FILES_AT_ONCE)

clean:
	rm -rf _build dist

$(INSTALLED): requirements.txt pyproject.toml src/hhtrans/_version.py
	test -x "$(BIN)/pip" || { python=$$(sh tools/find-python) && "$$python" -m venv .venv; }
	"$(BIN)/python" tools/install.py
	touch $@

.venv/installed-%: $(INSTALLED)
	"$(BIN)/python" tools/install.py $*
	touch $@

$(COMPILED): $(INSTALLED) $(shell find src/hhtrans/inference src/hhtrans/regression src/hhtrans/models -name "*.py")
	"$(BIN)/python" -m tools.compile
	touch $@
