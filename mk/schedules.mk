# SPDX-License-Identifier: GPL-2.0-or-later
# The consistency protocol under seeded faults: docs/internals/development.md.

# The first seed of each 10,000. They are apart so that make -j shares them out.
SCHEDULE_RUNS := $(patsubst %,schedules-%0001,0 1 2 3 4 5 6 7 8 9)
SCHEDULES_OBJS := $(call objects,$(sort $(wildcard selftests/schedules/*.c)))
TEST_PROGRAMS += $(BUILD)/selftests/schedules

$(SCHEDULES_OBJS): ALL_CPPFLAGS += -Iagent

$(BUILD)/selftests/schedules: $(SCHEDULES_OBJS) $(SPREAD_OBJS) $(HTTP_OBJS) \
		$(call objects,$(addprefix agent/http/,date.c directives.c policy.c reuse.c))
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $^ $(LLHTTP_LIBS) -lxxhash -lsodium -lm

.PHONY: schedules mutants $(SCHEDULE_RUNS)

schedules: $(SCHEDULE_RUNS)

$(SCHEDULE_RUNS): schedules-%: $(BUILD)/selftests/schedules
	$< $* 10000

mutants:
	@CC='$(CC)' selftests/schedules/mutants
