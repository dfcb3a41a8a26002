#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Usage: dkms.sh build MAKE-ARGUMENT... | report RELEASE
#
# When a module fails to build, DKMS fails the installation of that kernel, and
# Debian 12's does so even for a kernel that dkms.conf excludes. A router needs
# its kernel more than it needs tpot. So it gets a module that says what is wrong
# and won't load, and the agent caches alone.

action=$1
shift
if [ "$action" = build ]; then
	make "$@" || make "$@" TPOT_UNBUILT=y
elif [ -e kmod/unbuilt.o ]; then
	echo "Warning: tpot does not build for Linux $1, and will cache alone there." >&2
fi
