# SPDX-License-Identifier: GPL-2.0-or-later
# The Debian packages, and their tests.

DEB_SOURCE := $(BUILD)/deb/tpot-$(VERSION)

# dpkg-buildpackage writes in and beside its tree, so it gets a copy, and none of
# this make's variables.
.PHONY: deb test-package
deb:
	@mk/deps build manual deb
	rm -rf $(BUILD)/deb
	mkdir -p $(DEB_SOURCE)
	tar -c --anchored --exclude=kmod/features.h --no-anchored \
		--exclude='*.o' --exclude='.*.cmd' --exclude='.*.d' \
		--exclude=__pycache__ CHANGELOG.md Kbuild LICENSE Makefile \
		README.md agent debian dist docs examples kmod lib mk profiles selftests \
		tools | tar -x -C $(DEB_SOURCE)
	cd $(DEB_SOURCE) && env -u MAKEFLAGS -u MAKELEVEL -u BUILD \
		dpkg-buildpackage --no-sign
	rm -rf $(DEB_SOURCE)
	@ls $(BUILD)/deb/*.deb

test-package:
	@[ "$$(id -u)" = 0 ] || { echo "test-package needs root" >&2; exit 1; }
	@mk/deps build test package
	@$(MAKE) -s deb >&2
	@$(MAKE) -s $(JOBS) all
	@status=0; for program in $(addprefix selftests/package/test_, \
		files.py dkms.sh install.py service.sh); do \
		echo "# $$program"; \
		case $$program in \
		*.py) $(PYTHON) -m pytest -v $$program ;; \
		*) $$program ;; \
		esac || status=1; \
	done; exit $$status
