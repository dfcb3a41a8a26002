# SPDX-License-Identifier: GPL-2.0-or-later
# Who may have a copy, tried with several users at once:
# docs/internals/development.md.

USERS_SEEDS ?= 1 2 3 4 5 6 7 8 9 10

.PHONY: mutants-users soak-users

mutants: mutants-users
mutants-users: $(BUILD)/tpotd
	@COMPILE='$(CC) $(ALL_CPPFLAGS) $(AGENT_CPPFLAGS) $(ALL_CFLAGS) $(ALL_LDFLAGS)' \
		OBJECTS='$(call objects,$(AGENT_MAIN)) $(AGENT_OBJS) $(LIBTPOT_OBJS)' \
		LIBS='$(AGENT_LIBS) $(LIBTPOT_LIBS)' selftests/users/mutants

soak-users: $(BUILD)/tpotd
	for seed in $(USERS_SEEDS); do \
		TPOT_SEED=$$seed TPOT_USER_ROUNDS=20 \
			$(PYTHON) -m pytest -n 2 selftests/users || exit; \
	done
