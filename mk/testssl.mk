# SPDX-License-Identifier: GPL-2.0-or-later
# testssl.sh takes minutes, so it is no part of "make test".

.PHONY: testssl
testssl:
	@mk/deps build test testssl
	@$(MAKE) -s $(JOBS) all
	$(PYTHON) -m pytest -q -rP selftests/https/scan.py
