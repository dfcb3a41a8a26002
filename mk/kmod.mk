# SPDX-License-Identifier: GPL-2.0-or-later

KDIR ?= /lib/modules/$(shell uname -r)/build

# Kbuild writes beside its sources. To build for several kernels at once, give
# each a KMOD_BUILD folder, which gets links to them.
KMOD_BUILD ?= $(CURDIR)

.PHONY: kmod
kmod:
	@test -d "$(KDIR)/" || { echo "no kernel headers at $(KDIR):" \
		"install linux-headers-$$(uname -r), or set KDIR" >&2; exit 1; }
ifneq ($(abspath $(KMOD_BUILD)),$(CURDIR))
	@mkdir -p $(KMOD_BUILD)/kmod
	@ln -sf $(CURDIR)/Kbuild $(KMOD_BUILD)/
	@ln -sf $(abspath $(filter-out %/features.h, \
		$(wildcard kmod/*.[ch] kmod/*.sh kmod/uapi))) $(KMOD_BUILD)/kmod/
endif
	$(MAKE) -C $(KDIR) M=$(abspath $(KMOD_BUILD)) \
		CONFIG_DEBUG_INFO_BTF_MODULES= modules
