# SPDX-License-Identifier: GPL-2.0-or-later
# tpotctl and tpot-trace.

TOOLS_LIBS := -ljansson -lpcap -lz
TOOLS_OBJS := $(call objects,$(wildcard tools/common/*.c)) $(LIBTPOT_OBJS)

PRODUCTS += $(BUILD)/tpotctl $(BUILD)/tpot-trace

CTL_OBJS := $(call objects,$(sort $(wildcard tools/tpotctl/*.c tools/tpotctl/*/*.c)))
$(CTL_OBJS): ALL_CPPFLAGS += -Iagent

FLEET_OBJS := $(call objects,agent/config/profiles.c agent/config/reader.c \
	$(addprefix agent/tls/,grants.c identity.c names.c pem.c signer.c x509.c))

$(BUILD)/tpotctl: $(TOOLS_OBJS) $(CTL_OBJS) $(HTTP_OBJS) $(FLEET_OBJS) \
		$(call objects,agent/cast/key.c agent/base/redact.c agent/io/wire.c)
	$(CC) $(ALL_LDFLAGS) -o $@ $^ -ljansson -lxxhash -lsodium -lssl -lcrypto \
		$(LLHTTP_LIBS) $(LIBTPOT_LIBS)

$(BUILD)/tpot-trace: $(TOOLS_OBJS) \
		$(call objects,$(sort $(wildcard tools/trace/*.c)) kmod/wire.c)
	$(CC) $(ALL_LDFLAGS) -o $@ $^ $(TOOLS_LIBS) $(LIBTPOT_LIBS)

# It links the shared library, as other people's programs do.
TEST_PROGRAMS += $(BUILD)/selftests/idler

$(BUILD)/selftests/idler: $(call objects,selftests/net/idler.c) \
		$(BUILD)/libtpot.so
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $< -L$(BUILD) -ltpot -Wl,-rpath,'$$ORIGIN/..'
