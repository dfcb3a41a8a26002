# SPDX-License-Identifier: GPL-2.0-or-later
# What the tests of the store need.

TEST_PROGRAMS += $(BUILD)/selftests/host.so

# It goes ahead of any sanitizer's library, so it is built without one.
$(BUILD)/selftests/host.so: selftests/disk/host.c
	@mkdir -p $(@D)
	$(CC) -D_GNU_SOURCE $(WARNINGS) -O2 -U_FORTIFY_SOURCE -shared -fPIC -o $@ $<
