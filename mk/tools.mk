# SPDX-License-Identifier: GPL-2.0
# tpotctl and tpot-trace.

TOOLS_LIBS := -ljansson -lpcap
TOOLS_OBJS := $(call objects,$(wildcard tools/common/*.c)) $(LIBTPOT_OBJS)

PRODUCTS += $(BUILD)/tpotctl $(BUILD)/tpot-trace

$(BUILD)/tpotctl: $(TOOLS_OBJS) \
		$(call objects,$(sort $(wildcard tools/tpotctl/*.c tools/tpotctl/*/*.c)))
	$(CC) $(ALL_LDFLAGS) -o $@ $^ -ljansson $(LIBTPOT_LIBS)

$(BUILD)/tpot-trace: $(TOOLS_OBJS) \
		$(call objects,$(sort $(wildcard tools/trace/*.c)) kmod/wire.c)
	$(CC) $(ALL_LDFLAGS) -o $@ $^ $(TOOLS_LIBS) $(LIBTPOT_LIBS)
