# SPDX-License-Identifier: GPL-2.0-or-later
# Real package clients, beyond the four that "make test" runs.

.PHONY: test-registries
test-registries:
	@for program in micromamba hf; do \
		command -v $$program >/dev/null || { echo "$@: put $$program on the PATH;" \
			"conda-forge has micromamba and huggingface_hub" >&2; exit 1; }; \
	done
	@mk/deps build test registries
	@$(MAKE) -s $(JOBS) all
	$(PYTHON) -m pytest -q selftests/registries/test_installs.py \
		selftests/registries/more_installs.py
