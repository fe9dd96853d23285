PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test studies test-pretrained test-lowest autoencoders autoencoders-on-real-data lint wheel-check release-check

demo: .venv/.installed
	$(BIN)/python scripts/train.py --config shapes3d.yaml

test: .venv/.installed-dev
	$(BIN)/python -m compileall -q lightning_gmmmi models  # dozens of processes import them
	$(BIN)/python -m pytest -n 2 --dist worksteal

studies: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m study --studies

test-pretrained: .venv/.installed-dev
	HF_HUB_OFFLINE=0 $(BIN)/python -m pytest --studies tests/test_tutorial.py

test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) .ci/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --constraint .venv-lowest/constraints.txt --editable ".[dev]"
	.venv-lowest/bin/tensorboard --version
	.venv-lowest/bin/python -m pytest -n 2 --dist worksteal

autoencoders: .venv-libraries/.installed
	.venv-libraries/bin/python scripts/benchmarks/autoencoders.py

autoencoders-on-real-data: .venv-libraries/.installed
	.venv-libraries/bin/python scripts/benchmarks/real_autoencoders.py

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno lint
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno fmt --check
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/.installed-dev
	$(BIN)/python .ci/check_install.py

release-check: .venv/.installed-dev
	$(BIN)/python .ci/check_install.py --fresh --git --tutorial

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[dev]"
	touch .venv/.installed $@

# It takes torch and this package from .venv, and keeps whatever these libraries pin to itself.
.venv-libraries/.installed: .venv/.installed-dev
	$(BIN)/python -m venv .venv-libraries
	$(BIN)/python -c "import site; print(f'import site; site.addsitedir({site.getsitepackages()[0]!r})')" \
		> "$$(.venv-libraries/bin/python -c 'import site; print(site.getsitepackages()[0])')/project.pth"
	.venv-libraries/bin/python -m pip install --quiet diffusers lightly pythae scvi-tools vector-quantize-pytorch
	touch $@
