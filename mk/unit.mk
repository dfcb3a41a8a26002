# SPDX-License-Identifier: GPL-2.0-or-later
# Each selftests/unit/NAME_test.c becomes $(BUILD)/unit/NAME_test. To link more
# into one, add prerequisites to that target, or set UNIT_LIBS for it.

UNIT_SRCS := $(sort $(wildcard selftests/unit/*_test.c))
UNIT_OBJS := $(call objects,$(UNIT_SRCS))
UNIT_TESTS := $(UNIT_SRCS:selftests/unit/%.c=$(BUILD)/unit/%)

TEST_PROGRAMS += $(UNIT_TESTS)

$(UNIT_OBJS): ALL_CPPFLAGS += -Iagent -Itools $(AGENT_CPPFLAGS)

$(UNIT_TESTS): $(BUILD)/unit/%: $(BUILD)/obj/selftests/unit/%.o \
		$(AGENT_OBJS) $(LIBTPOT_OBJS)
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $^ $(UNIT_LIBS) $(AGENT_LIBS) \
		$(LIBTPOT_LIBS) -lcmocka
