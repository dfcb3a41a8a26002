/* SPDX-License-Identifier: GPL-2.0-or-later */
/* nghttp2 takes and frees several small blocks for each stream. These recycle. */
#ifndef TPOT_SERVER_HTTP2_MEMORY_H
#define TPOT_SERVER_HTTP2_MEMORY_H

#include <nghttp2/nghttp2.h> /* export */

/* It never fails: see base/alloc.h. */
extern nghttp2_mem http2_memory;

#endif
