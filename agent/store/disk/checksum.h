/* SPDX-License-Identifier: GPL-2.0-or-later */
/* XXH3, with the widest vector instructions that the CPU has. */
#ifndef TPOT_DISK_CHECKSUM_H
#define TPOT_DISK_CHECKSUM_H

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>

#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>
#endif

#endif
