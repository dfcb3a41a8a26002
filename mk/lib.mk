# SPDX-License-Identifier: GPL-2.0-or-later
# libtpot. The tree's own programs link $(LIBTPOT_OBJS) and $(LIBTPOT_LIBS).

LIBTPOT_SONAME := libtpot.so.0
LIBTPOT_SRCS := $(sort $(wildcard lib/*.c))
LIBTPOT_OBJS := $(call objects,$(LIBTPOT_SRCS))
LIBTPOT_LIBS := -lnftnl -lmnl

PRODUCTS += $(BUILD)/libtpot.so

$(LIBTPOT_OBJS): ALL_CFLAGS += -fPIC

$(BUILD)/$(LIBTPOT_SONAME): $(LIBTPOT_OBJS) lib/libtpot.map
	$(CC) $(ALL_LDFLAGS) -shared -Wl,-soname,$(LIBTPOT_SONAME) \
		-Wl,--version-script,lib/libtpot.map \
		-o $@ $(LIBTPOT_OBJS) $(LIBTPOT_LIBS)

$(BUILD)/libtpot.so: $(BUILD)/$(LIBTPOT_SONAME)
	ln -sf $(LIBTPOT_SONAME) $@
