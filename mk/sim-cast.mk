# SPDX-License-Identifier: GPL-2.0
# What tpot-sim's study of the broadcast feed runs of the agent.

$(BUILD)/tpot-sim: $(call objects,$(addprefix agent/cast/,demand.c filter.c recent.c))
