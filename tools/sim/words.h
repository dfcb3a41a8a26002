/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The parts that lines of logs are made of. */
#ifndef TPOT_SIM_WORDS_H
#define TPOT_SIM_WORDS_H

#include "base/str.h"

/* Both skip the blanks before it. */
struct str take_word(struct str *text);
/* Returns false, and takes nothing, unless a whole quoted string is next. */
bool take_quoted(struct str *text, struct str *quoted);

/* Times are in microseconds since 1970. "10/Oct/2026:13:55:36 -0700" */
bool read_common_time(struct str text, uint64_t *us);
/* "1791640536.123" */
bool read_unix_time(struct str text, uint64_t *us);
/* "2026-10-10", and "13:55:36" or "13:55:36.123" */
bool read_utc_time(struct str date, struct str time, uint64_t *us);

/* The first of a list such as X-Forwarded-For's; empty if that is no address. */
struct str first_address(struct str list);

#endif
