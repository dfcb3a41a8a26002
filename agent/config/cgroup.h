/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The limits that a container or a service puts on this process, by cgroups of
 * either version. Each is UINT64_MAX if there is none, or if it can't be read.
 */
#ifndef TPOT_CONFIG_CGROUP_H
#define TPOT_CONFIG_CGROUP_H

#include "base/util.h"

/* The quota of processor time, in whole processors and rounded up. */
uint64_t cgroup_cpus(void);
/* In bytes. */
uint64_t cgroup_memory(void);

#endif
