# SPDX-License-Identifier: GPL-2.0-or-later
# Slow clients beside fast ones. BENCH_OFFICE holds options; try --help.

BENCH_OFFICE_PROGRAMS := $(BUILD)/bench/origin $(BUILD)/bench/slow

$(BENCH_OFFICE_PROGRAMS): $(BUILD)/bench/%: $(BUILD)/obj/selftests/bench/office/%.o
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $^

.PHONY: bench-office
bench-office: $(BUILD)/tpotd $(BUILD)/bench/load $(BENCH_OFFICE_PROGRAMS)
	BUILD=$(BUILD) $(PYTHON) -m selftests.bench.office $(BENCH_OFFICE)
