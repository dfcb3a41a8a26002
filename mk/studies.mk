# SPDX-License-Identifier: GPL-2.0-or-later
# What tpot-sim's studies run of the agent.

$(BUILD)/tpot-sim: $(call objects,$(addprefix agent/,cast/demand.c cast/filter.c \
	base/recent.c peers/blocks/plan.c peers/icp/verdict.c \
	peers/share/holders.c io/addr.c))
