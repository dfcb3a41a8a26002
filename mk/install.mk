# SPDX-License-Identifier: GPL-2.0

.PHONY: install
install: all
	install -D -t $(DESTDIR)$(PREFIX)/sbin $(BUILD)/tpotd $(BUILD)/tpotctl
	install -D -t $(DESTDIR)$(PREFIX)/bin $(BUILD)/tpot-trace $(BUILD)/tpot-sim
	install -D -m 644 -t $(DESTDIR)$(PREFIX)/lib $(BUILD)/$(LIBTPOT_SONAME)
	ln -sf $(LIBTPOT_SONAME) $(DESTDIR)$(PREFIX)/lib/libtpot.so
	install -D -m 644 -t $(DESTDIR)$(PREFIX)/include lib/tpot.h
