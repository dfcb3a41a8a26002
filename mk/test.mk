# SPDX-License-Identifier: GPL-2.0-or-later

NET_PROGRAMS := $(BUILD)/selftests/peer $(BUILD)/selftests/flood
TEST_PROGRAMS += $(NET_PROGRAMS)

$(NET_PROGRAMS): $(BUILD)/selftests/%: \
		$(call objects,selftests/net/%.c kmod/wire.c)
	@mkdir -p $(@D)
	$(CC) $(ALL_LDFLAGS) -o $@ $^

SANITIZERS ?= address,undefined thread
SOAK_ROUNDS ?= 5
SOAK_MIXES ?= 300
JOBS ?= -j$(shell nproc)
# Debian's, which has pytest.
PYTHON ?= /usr/bin/python3
export BUILD PYTHON

.PHONY: deps demo test test-all test-threads test-sanitizers bench bench-module
.PHONY: soak soak-module soak-agent

deps:
	@mk/deps build test

demo:
	@mk/deps build demo
	@$(MAKE) -s $(JOBS) all
	@selftests/demo

test: deps
	@$(MAKE) -s $(JOBS) all test-programs
	@$(MAKE) -s $(JOBS) BUILD=$(BUILD)/address SANITIZE=address,undefined \
		all test-programs
	@selftests/run checked core 6.1:paths

test-threads: deps
	@$(MAKE) -s $(JOBS) BUILD=$(BUILD)/thread SANITIZE=thread all test-programs
	@selftests/run threads

test-all: deps
	@$(MAKE) -s $(JOBS) all test-programs
	@selftests/run host 6.12 6.1 backports

test-sanitizers: deps
	@for kind in $(SANITIZERS); do \
		dir=$(BUILD)/$${kind%%,*}; \
		$(MAKE) -s $(JOBS) BUILD=$$dir SANITIZE=$$kind \
			all test-programs && \
		BUILD=$$dir selftests/run host || exit; \
	done

# The debug kernel is slow, so its tests get more patience.
soak-module:
	@mk/deps build test soak
	@$(MAKE) -s $(JOBS) all test-programs
	TPOT_PATIENCE=120 TPOT_SLACK=5000 TPOT_ROUNDS=$(SOAK_ROUNDS) \
		TPOT_GUEST_SECONDS=3600 selftests/run debug
	TPOT_MIXES=$(SOAK_MIXES) TPOT_GUEST_SECONDS=$$(($(SOAK_MIXES) * 90)) \
		selftests/net/test_mixes.sh

soak-agent: deps
	@$(MAKE) -s $(JOBS) all
	$(PYTHON) -m selftests.operator.soak $(SOAK_MINUTES)

soak:
	$(MAKE) soak-module
	$(MAKE) soak-agent
	$(MAKE) soak-users
	TPOT_SOAK=1 TPOT_FLOOD=1000000 selftests/run host 6.1 6.12
	$(MAKE) test-sanitizers
	$(MAKE) $(JOBS) schedules
	$(MAKE) mutants
	$(MAKE) fuzz FUZZ_SECONDS=120

# One after another: a benchmark must have the machine to itself. One that misses
# a target fails, but not before the others have run.
bench:
	@mk/deps build test bench
	$(MAKE) -j1 -k $(addprefix bench-,module http https registries office disk spread peers cast)

bench-module: all $(NET_PROGRAMS)
	@selftests/bench/module.sh
