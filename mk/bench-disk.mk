# SPDX-License-Identifier: GPL-2.0-or-later
# The disk tier at a million objects. BENCH_DISK holds options; try --help.

BENCH_INDEX_OBJ := $(call objects,selftests/bench/disk/index.c)

$(BENCH_INDEX_OBJ): ALL_CPPFLAGS += -Iagent

$(BUILD)/bench/index: $(BENCH_INDEX_OBJ) $(call objects,agent/store/disk/index.c)
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $^ -lsodium -llmdb

.PHONY: bench-disk
bench-disk: $(BUILD)/tpotd $(addprefix $(BUILD)/bench/,floor load index)
	BUILD=$(BUILD) $(PYTHON) -m selftests.bench.disk $(BENCH_DISK)
