# SPDX-License-Identifier: GPL-2.0-or-later
# tpotd. Tests link $(AGENT_OBJS), which is all of it but main().

AGENT_MAIN := $(wildcard agent/main.c)
AGENT_SRCS := $(filter-out $(AGENT_MAIN),$(sort $(shell find agent -name '*.c')))
AGENT_OBJS := $(call objects,$(AGENT_SRCS))
# The consistency protocol, and the little that it needs.
SPREAD_OBJS := $(call objects,$(sort $(wildcard agent/spread/*.c)) \
	$(addprefix agent/base/,alloc.c buf.c log.c str.c))
AGENT_CPPFLAGS := -Iagent
AGENT_LIBS := -lev -lcares -ljansson -lxxhash -lsodium -lzstd -lssl -lcrypto \
	-lnghttp2 -lsystemd -lisal -lz -lm

# Debian 13 has llhttp as a library, Debian 12 only as source.
LLHTTP_SOURCE ?= /usr/share/llhttp
LLHTTP_INCLUDE ?= /usr/share/include/llhttp
ifeq ($(shell pkg-config --exists libllhttp 2>/dev/null && echo yes),yes)
AGENT_CPPFLAGS += $(shell pkg-config --cflags libllhttp)
LLHTTP_LIBS := $(shell pkg-config --libs libllhttp)
AGENT_LIBS += $(LLHTTP_LIBS)
else
AGENT_CPPFLAGS += -isystem $(LLHTTP_INCLUDE)
LLHTTP_OBJS := $(addprefix $(BUILD)/obj/llhttp/,api.o http.o llhttp.o)
AGENT_OBJS += $(LLHTTP_OBJS)

$(BUILD)/obj/llhttp/%.o: $(LLHTTP_SOURCE)/%.c
	@mkdir -p $(@D)
	$(CC) -I$(LLHTTP_INCLUDE) $(ALL_CFLAGS) -w -c -o $@ $<
endif

# HTTP's syntax, and the little that it needs.
HTTP_OBJS := $(LLHTTP_OBJS) $(call objects, \
	$(addprefix agent/http/,body.c client.c fields.c head.c sloppy.c url.c) \
	$(addprefix agent/base/,alloc.c buf.c clock.c log.c str.c) agent/io/addr.c)

$(call objects,$(AGENT_MAIN) $(AGENT_SRCS)): ALL_CPPFLAGS += $(AGENT_CPPFLAGS)
# Nothing there makes a NaN, and knowing so turns fmin() into one instruction.
$(call objects,$(wildcard agent/spread/*.c)): ALL_CFLAGS += -ffinite-math-only -fno-signed-zeros -fno-math-errno

$(call objects,agent/control/web.c): $(wildcard agent/control/page/*)
$(call objects,agent/config/profiles.c): $(wildcard profiles/*)

PRODUCTS += $(if $(AGENT_MAIN),$(BUILD)/tpotd)

$(BUILD)/tpotd: $(call objects,$(AGENT_MAIN)) $(AGENT_OBJS) $(LIBTPOT_OBJS)
	$(CC) $(ALL_LDFLAGS) -o $@ $^ $(AGENT_LIBS) $(LIBTPOT_LIBS)
