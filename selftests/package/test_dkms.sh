#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# A kernel that the module does not build for can still be installed. Here that
# is 6.1, with one symbol no longer exported.
set -euo pipefail

top=$(realpath "$(dirname "$0")/../..")
kernel=$("$top/selftests/guest/kernel" 6.1)
release=$(ls "$kernel/root/lib/modules")
PATH=$PATH:/usr/sbin

# DKMS keeps its signing key in /var/lib/dkms, whatever its options say.
if [ "${1:-}" != inside ]; then
	exec unshare -rm "$0" inside
fi
mount -t tmpfs tmpfs /var/lib
mkdir -p /var/lib/{dkms,"modules/$release"}

cp -rL "$kernel/build/" "/var/lib/modules/$release/build"
sed -i '/\tinet_twsk_deschedule_put\t/d' "/var/lib/modules/$release/build/Module.symvers"
make -s -C "$top" install DESTDIR=/var/lib PREFIX=

dkms() {
	command dkms "$@" --sourcetree /var/lib/src --installtree /var/lib/modules \
		--kernelsourcedir "/var/lib/modules/$release/build" --no-depmod 2>&1
}

echo 'KTAP version 1'
echo 1..1
if output=$(dkms add /var/lib/src/tpot-* && dkms autoinstall -k "$release") &&
	[[ $output == *"does not build for Linux $release"* ]] &&
	grep -q 'inet_twsk_deschedule_put.*undefined' /var/lib/dkms/tpot/*/*/*/log/make.log; then
	echo 'ok 1 a_failed_build_fails_no_upgrade'
else
	echo "# ${output//$'\n'/$'\n# '}"
	echo 'not ok 1 a_failed_build_fails_no_upgrade'
	exit 1
fi
