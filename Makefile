# SPDX-License-Identifier: GPL-2.0-or-later
# Each part of the tree keeps its rules in a file under mk/.

VERSION := 0.1.0
BUILD ?= build
PREFIX ?= /usr/local

CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes
ALL_CPPFLAGS = -D_GNU_SOURCE -DTPOT_VERSION='"$(VERSION)"' -Ilib -Ikmod \
	$(CPPFLAGS)
ALL_CFLAGS = -std=gnu11 -pthread -fstack-protector-strong $(WARNINGS) $(CFLAGS)
ALL_LDFLAGS = -pthread -Wl,-z,relro,-z,now $(LDFLAGS)

# WERROR=1 makes warnings fatal. SANITIZE=address,undefined or SANITIZE=thread
# builds with those sanitizers; give such a build a BUILD folder of its own.
ifdef WERROR
WARNINGS += -Werror
endif
ifdef SANITIZE
ALL_CFLAGS += -fsanitize=$(SANITIZE) -fno-sanitize-recover=all \
	-fno-omit-frame-pointer
ALL_LDFLAGS += -fsanitize=$(SANITIZE)
endif

objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))

# The files under mk/ add to these.
PRODUCTS :=
TEST_PROGRAMS :=

.DEFAULT_GOAL := all
include mk/lib.mk $(filter-out mk/lib.mk,$(sort $(wildcard mk/*.mk)))

.PHONY: all test-programs clean
all: $(PRODUCTS)
test-programs: $(TEST_PROGRAMS)

$(BUILD)/obj/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

clean:
	rm -rf $(BUILD)

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
