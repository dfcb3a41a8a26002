# SPDX-License-Identifier: GPL-2.0
# The consistency protocol under seeded faults: docs/development.md.

SCHEDULES ?= 100000
SCHEDULES_OBJS := $(call objects,$(sort $(wildcard selftests/schedules/*.c)))
TEST_PROGRAMS += $(BUILD)/selftests/schedules

$(SCHEDULES_OBJS): ALL_CPPFLAGS += -Iagent

$(BUILD)/selftests/schedules: $(SCHEDULES_OBJS) $(SPREAD_OBJS)
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $^ -lxxhash -lsodium -lm

.PHONY: schedules mutants

schedules: $(BUILD)/selftests/schedules
	$< 1 $(SCHEDULES)

mutants:
	@CC='$(CC)' selftests/schedules/mutants
