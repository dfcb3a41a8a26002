# SPDX-License-Identifier: GPL-2.0
# Consistency's figures. BENCH_SPREAD holds options; try BENCH_SPREAD=--help.

.PHONY: bench-spread
bench-spread: all
	BUILD=$(BUILD) selftests/bench/spread/run $(BENCH_SPREAD)
