# SPDX-License-Identifier: GPL-2.0-or-later
# What the tests and the benchmark of multicast need.

TEST_PROGRAMS += $(BUILD)/selftests/weather.so

# It goes ahead of any sanitizer's library, so it is built without one.
$(BUILD)/selftests/weather.so: selftests/cast/weather.c
	@mkdir -p $(@D)
	$(CC) -D_GNU_SOURCE $(WARNINGS) -O2 -U_FORTIFY_SOURCE -shared -fPIC -o $@ $<

.PHONY: bench-cast
bench-cast: all $(BUILD)/selftests/weather.so
	BUILD=$(BUILD) $(PYTHON) -m selftests.bench.cast $(BENCH_CAST)
