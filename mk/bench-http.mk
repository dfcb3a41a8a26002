# SPDX-License-Identifier: GPL-2.0
# tpotd beside other caches. BENCH_HTTP holds options; try BENCH_HTTP=--help.

BENCH_HTTP_PROGRAMS := $(BUILD)/bench/floor $(BUILD)/bench/load

$(BENCH_HTTP_PROGRAMS): $(BUILD)/bench/%: $(BUILD)/obj/selftests/bench/http/%.o
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $^

.PHONY: bench-http
bench-http: $(BUILD)/tpotd $(BUILD)/tpotctl $(BENCH_HTTP_PROGRAMS)
	BUILD=$(BUILD) $(PYTHON) -m selftests.bench.http $(BENCH_HTTP)
