// SPDX-License-Identifier: GPL-2.0
/* What DKMS installs as tpot.ko if the module does not build: see dkms.sh. */

#include <linux/module.h>

static int __init tpot_init(void)
{
	pr_err("tpot: this version does not build for this kernel; see make.log under /var/lib/dkms/tpot\n");
	return -EOPNOTSUPP;
}

module_init(tpot_init);

MODULE_DESCRIPTION("Stands in for tpot, which does not build for this kernel");
MODULE_LICENSE("GPL");
