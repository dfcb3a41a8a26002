# SPDX-License-Identifier: GPL-2.0-or-later
# Consistency's figures. BENCH_SPREAD holds options; try BENCH_SPREAD=--help.

.PHONY: bench-spread
bench-spread: all
	BUILD=$(BUILD) $(PYTHON) -m selftests.bench.spread $(BENCH_SPREAD)
