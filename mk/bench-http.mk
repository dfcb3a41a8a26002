# SPDX-License-Identifier: GPL-2.0-or-later
# tpotd beside other caches. BENCH_HTTP and BENCH_HTTPS hold options; try --help.

BENCH_HTTP_PROGRAMS := $(BUILD)/bench/floor $(BUILD)/bench/load

$(BENCH_HTTP_PROGRAMS): $(BUILD)/bench/%: $(BUILD)/obj/selftests/bench/http/%.o
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $^ -lssl -lcrypto

.PHONY: bench-http bench-https
bench-http: $(BUILD)/tpotd $(BUILD)/tpotctl $(BENCH_HTTP_PROGRAMS)
	BUILD=$(BUILD) $(PYTHON) -m selftests.bench.http $(BENCH_HTTP)

bench-https: $(BUILD)/tpotd $(BENCH_HTTP_PROGRAMS)
	BUILD=$(BUILD) $(PYTHON) -m selftests.bench.https $(BENCH_HTTPS)
