# SPDX-License-Identifier: GPL-2.0-or-later
# The cluster's and the mirrors' figures. BENCH_PEERS holds options, such as --help.

.PHONY: bench-peers
bench-peers: all
	BUILD=$(BUILD) $(PYTHON) -m selftests.bench.peers $(BENCH_PEERS)
