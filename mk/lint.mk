# SPDX-License-Identifier: GPL-2.0-or-later

LINT_BUILD ?= $(BUILD)/lint

.PHONY: lint lint-flags
lint:
	@mk/deps build test lint
	+selftests/lint $(if $(LINT_SINCE),--since $(LINT_SINCE))
	$(MAKE) BUILD=$(LINT_BUILD) WERROR=1 all
	selftests/layout $(LINT_BUILD)
	for kernel in 6.1 6.12; do \
		$(MAKE) -s kmod W=1 KCFLAGS=-Werror C=2 \
			CHECK="$(CURDIR)/mk/sparse" \
			KMOD_BUILD=$(LINT_BUILD)/kmod-$$kernel \
			KDIR=$$(selftests/guest/kernel $$kernel)/build || exit; \
	done

lint-flags:
	@echo -std=gnu11 -Iagent -Itools $(ALL_CPPFLAGS) $(AGENT_CPPFLAGS)
