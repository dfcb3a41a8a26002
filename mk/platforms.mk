# SPDX-License-Identifier: GPL-2.0-or-later
# Other processors and releases than this machine's.

DEBIAN_13 := $(BUILD)/debian-13
DEBIAN_13_TARGETS ?= demo deb test

.PHONY: demo-arm64 test-debian-13

# Emulating another processor is slow, so the demo gets more patience.
demo-arm64:
	@mk/deps build demo arm64
	@kernel=$$(selftests/guest/kernel arm64) && \
		$(MAKE) -s $(JOBS) BUILD=$(BUILD)/arm64 \
			CC="aarch64-linux-gnu-gcc --sysroot=$$kernel/root" all
	@BUILD=$(BUILD)/arm64 TPOT_KERNEL=arm64 TPOT_PATIENCE=120 selftests/demo

test-debian-13:
	@[ "$$(id -u)" = 0 ] || { echo "$@ needs root" >&2; exit 1; }
	@mk/deps root
	rm -rf --one-file-system $(DEBIAN_13)
	selftests/package/bare trixie $(DEBIAN_13) make $(DEBIAN_13_TARGETS)
