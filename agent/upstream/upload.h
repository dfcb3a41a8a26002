/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A copy of a request's body, as it was framed, to send to another backend or parent. */
#ifndef TPOT_UPSTREAM_UPLOAD_H
#define TPOT_UPSTREAM_UPLOAD_H

#include "base/buf.h"

/* Of a body. There is some more room, for the framing of chunks. */
#define UPLOAD_COPY_MAX MIB

/* It starts as zeroes. */
struct upload_copy {
	struct buf bytes;
	bool is_lost;
};

/* Nothing more is kept after this. */
void upload_lose(struct upload_copy *copy);

#endif
