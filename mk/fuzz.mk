# SPDX-License-Identifier: GPL-2.0-or-later
# `make fuzz` runs each selftests/fuzz/NAME_fuzz.c under libFuzzer, ASan and
# UBSan; `make fuzz-NAME` runs one. Beside it, NAME.seeds/ may hold first inputs
# and NAME.dict a dictionary. Corpora and crashing inputs go to $(BUILD)/fuzz.

FUZZ_CC ?= clang
FUZZ_SECONDS ?= 10
FUZZ_SEED ?= 1

FUZZ_SRCS := $(sort $(wildcard selftests/fuzz/*_fuzz.c))
FUZZ_NAMES := $(FUZZ_SRCS:selftests/fuzz/%_fuzz.c=%)
FUZZ_RUNS := $(FUZZ_NAMES:%=fuzz-%)
FUZZ_DIR := $(BUILD)/fuzz

.PHONY: fuzz fuzzers $(FUZZ_RUNS)
fuzz: $(FUZZ_RUNS)

# Everything is compiled again, instrumented, in a build folder of its own.
fuzzers:
	$(MAKE) BUILD=$(FUZZ_DIR) CC=$(FUZZ_CC) SANITIZE=address,undefined \
		CFLAGS='-O1 -g -fsanitize=fuzzer-no-link' \
		$(FUZZ_NAMES:%=$(FUZZ_DIR)/%_fuzz)

$(FUZZ_RUNS): fuzz-%: fuzzers
	@mkdir -p $(FUZZ_DIR)/corpus/$*
	@$(FUZZ_DIR)/$*_fuzz -seed=$(FUZZ_SEED) -timeout=20 \
		-max_total_time=$(FUZZ_SECONDS) -artifact_prefix=$(FUZZ_DIR)/$*- \
		$(addprefix -dict=,$(wildcard selftests/fuzz/$*.dict)) \
		$(FUZZ_DIR)/corpus/$* $(wildcard selftests/fuzz/$*.seeds) \
		>$(FUZZ_DIR)/$*.log 2>&1 || \
		{ tail -n 60 $(FUZZ_DIR)/$*.log; exit 1; }
	@echo "$*: $$(tail -n 1 $(FUZZ_DIR)/$*.log)"

# The rest is for that inner make. From an archive, each fuzzer takes only the
# objects it needs, and no program's main().
$(BUILD)/fuzzed.a: $(AGENT_OBJS) $(LIBTPOT_OBJS) \
		$(call objects,kmod/wire.c $(wildcard tools/*.c tools/*/*.c))
	rm -f $@
	$(AR) qcs $@ $^

$(call objects,$(FUZZ_SRCS)): ALL_CPPFLAGS += -Iagent -Itools $(AGENT_CPPFLAGS)

$(FUZZ_NAMES:%=$(BUILD)/%_fuzz): $(BUILD)/%: \
		$(BUILD)/obj/selftests/fuzz/%.o $(BUILD)/fuzzed.a
	$(CC) $(ALL_LDFLAGS) -fsanitize=fuzzer -o $@ $^ $(AGENT_LIBS) \
		$(TOOLS_LIBS) $(LIBTPOT_LIBS)
