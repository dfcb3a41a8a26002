/* SPDX-License-Identifier: GPL-2.0 */
/* The PAC file, which sends a browser straight to each URL's primary. */
#ifndef TPOT_PEERS_CLUSTER_PAC_H
#define TPOT_PEERS_CLUSTER_PAC_H

#include "base/buf.h"

/* As a service's put_page(). */
bool pac_put_page(struct str path, struct buf *out, const char **type);

#endif
