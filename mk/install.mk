# SPDX-License-Identifier: GPL-2.0-or-later
# make install and make uninstall: docs/guides/install.md.

SBINDIR ?= $(PREFIX)/sbin
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
DOCDIR ?= $(DATADIR)/doc/tpot
MANDIR ?= $(DATADIR)/man
ZSHDIR ?= $(DATADIR)/zsh/site-functions
UNITDIR ?= $(PREFIX)/lib/systemd/system
DKMSDIR ?= $(PREFIX)/src/tpot-$(VERSION)
# tpotd looks in /etc, but an unusual prefix keeps everything to itself.
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX:/=)),,$(PREFIX))/etc

SETTINGS = $(SYSCONFDIR)/tpot/tpotd.conf
KMOD_SOURCES := kmod/dkms.sh kmod/features.sh \
	$(filter-out %/features.h,$(wildcard kmod/*.[ch]))

# $(call installed,put) installs these, and $(call installed,take) removes them.
#   _copy,MODE,FOLDER,FILES   _fill,PATH,TEMPLATE   _link,PATH,TARGET
define installed
$(call $1_copy,755,$(SBINDIR),$(BUILD)/tpotd $(BUILD)/tpotctl)
$(call $1_copy,755,$(BINDIR),$(BUILD)/tpot-trace $(BUILD)/tpot-sim)
$(call $1_copy,644,$(LIBDIR),$(BUILD)/$(LIBTPOT_SONAME))
$(call $1_link,$(LIBDIR)/libtpot.so,$(LIBTPOT_SONAME))
$(call $1_copy,644,$(INCLUDEDIR),lib/tpot.h)
$(call $1_fill,$(LIBDIR)/pkgconfig/libtpot.pc,dist/libtpot.pc)
$(call $1_link,$(LIBDIR)/pkgconfig/tpot.pc,libtpot.pc)
$(call $1_fill,$(UNITDIR)/tpot.service,dist/tpot.service)
$(call $1_fill,$(PREFIX)/lib/sysusers.d/tpot.conf,dist/tpot.sysusers)
$(call $1_fill,$(SYSCONFDIR)/logrotate.d/tpot,dist/tpot.logrotate)
$(foreach page,$(MAN_PAGES),$(call $1_fill,$(call man_path,$(page)),$(page))
)
$(call $1_link,$(call man_path,tpotd.conf.5),tpot.conf.5)
$(call $1_copy,644,$(DATADIR)/bash-completion/completions,$(BASH_COMPLETION))
$(call $1_copy,644,$(ZSHDIR),$(ZSH_COMPLETION))
$(call $1_copy,644,$(DOCDIR),CHANGELOG.md $(wildcard docs/*.*))
$(foreach part,guides reference internals,
$(call $1_copy,644,$(DOCDIR)/$(part),$(wildcard docs/$(part)/*)))
$(call $1_copy,644,$(DOCDIR)/examples,$(wildcard examples/*.*))
$(call $1_fill,$(DKMSDIR)/dkms.conf,dist/dkms.conf)
$(call $1_copy,644,$(DKMSDIR),Kbuild)
$(call $1_copy,644,$(DKMSDIR)/kmod,$(filter-out %.sh,$(KMOD_SOURCES)))
$(call $1_copy,755,$(DKMSDIR)/kmod,$(filter %.sh,$(KMOD_SOURCES)))
$(call $1_copy,644,$(DKMSDIR)/kmod/uapi,kmod/uapi/tpot.h)
endef

man_path = $(MANDIR)/man$(subst .,,$(suffix $1))/$(notdir $1)
FILLED := VERSION PREFIX SBINDIR LIBDIR INCLUDEDIR DOCDIR SYSCONFDIR

put_copy = install -D -m $1 -t "$(DESTDIR)$2" $3
put_fill = install -D -m 644 $2 "$(DESTDIR)$1" && sed -i \
	$(foreach name,$(FILLED),-e 's|@$(name)@|$($(name))|g') "$(DESTDIR)$1"
put_link = ln -sf $2 "$(DESTDIR)$1"
take_copy = rm -f $(foreach file,$(notdir $3),"$(DESTDIR)$2/$(file)")
take_fill = rm -f "$(DESTDIR)$1"
take_link = $(take_fill)

refresh_linker = [ -n "$(DESTDIR)" ] || [ "$$(id -u)" != 0 ] || /sbin/ldconfig

# Neither touches settings that are already there.
.PHONY: install uninstall
install: all manual
	$(call installed,put)
	[ -e "$(DESTDIR)$(SETTINGS)" ] || \
		install -D -m 644 dist/tpotd.conf "$(DESTDIR)$(SETTINGS)"
	$(refresh_linker)

uninstall:
	$(call installed,take)
	for folder in "$(DESTDIR)$(DOCDIR)" "$(DESTDIR)$(DKMSDIR)"; do \
		[ ! -d "$$folder" ] || find "$$folder" -type d -empty -delete; \
	done
	$(refresh_linker)
