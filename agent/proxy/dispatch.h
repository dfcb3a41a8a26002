/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Takes each stream that comes to a worker, and chooses its first step. */
#ifndef TPOT_PROXY_DISPATCH_H
#define TPOT_PROXY_DISPATCH_H

#include "proxy/stream.h"

extern const struct stream_handler proxy_handler;

#endif
