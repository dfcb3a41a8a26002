# SPDX-License-Identifier: GPL-2.0-or-later
# Package clients behind tpot and its rivals. BENCH_REGISTRIES holds options; try --help.

# squid-openssl conflicts with the squid that the tests use, so it is only unpacked.
SQUID_OPENSSL := $(BUILD)/bench/squid-openssl

# Debian 12 calls the program squid, and Debian 13 squid-openssl.
$(SQUID_OPENSSL)/squid:
	rm -rf $(@D) && mkdir -p $(@D)
	cd $(@D) && apt-get -qq download squid-openssl && dpkg-deb -x ./*.deb . && \
		cp "$$(find usr/sbin -type f -name 'squid*')" squid

.PHONY: bench-registries
bench-registries: $(BUILD)/tpotd $(SQUID_OPENSSL)/squid
	$(PYTHON) -m selftests.bench.registries $(lastword $^) $(BENCH_REGISTRIES)
