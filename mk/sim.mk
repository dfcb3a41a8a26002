# SPDX-License-Identifier: GPL-2.0-or-later
# tpot-sim, which runs the agent's own consistency and eviction code. A study that
# runs more of it adds those objects as prerequisites of $(BUILD)/tpot-sim.

SIM_OBJS := $(call objects,$(sort $(wildcard tools/sim/*.c tools/sim/studies/*.c)))
PRODUCTS += $(BUILD)/tpot-sim

$(SIM_OBJS): ALL_CPPFLAGS += -Iagent -Itools

$(BUILD)/tpot-sim: $(SIM_OBJS) $(SPREAD_OBJS) \
		$(call objects,agent/store/fifo.c tools/common/text.c)
	$(CC) $(ALL_LDFLAGS) -o $@ $^ -ljansson -lxxhash -lsodium -lz -lm
