# SPDX-License-Identifier: GPL-2.0

NET_PROGRAMS := $(BUILD)/selftests/peer $(BUILD)/selftests/flood
TEST_PROGRAMS += $(NET_PROGRAMS)

$(NET_PROGRAMS): $(BUILD)/selftests/%: \
		$(call objects,selftests/net/%.c kmod/wire.c)
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $^
