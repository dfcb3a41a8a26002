/* SPDX-License-Identifier: GPL-2.0-or-later */
/* HTTP dates (RFC 9110 section 5.6.7), as seconds since 1970. */
#ifndef TPOT_HTTP_DATE_H
#define TPOT_HTTP_DATE_H

#include "base/buf.h"

/* Takes the three formats, in any case. @now places a two-digit year. */
bool http_date_parse(struct str text, int64_t now, int64_t *date);

/* Adds a whole Date field. */
void http_put_date(struct buf *out, int64_t date);

#endif
