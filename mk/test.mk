# SPDX-License-Identifier: GPL-2.0

TEST_PROGRAMS += $(BUILD)/selftests/peer

$(BUILD)/selftests/peer: $(call objects,selftests/net/peer.c)
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $^
