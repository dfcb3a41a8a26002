/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Reads a text file, or its gzip, by lines. They may end in LF, CRLF or CR. */
#ifndef TPOT_SIM_LINES_H
#define TPOT_SIM_LINES_H

#include "base/str.h"

/* One that is longer comes cut short, but still longer than this. */
#define LINE_LENGTH_MAX (64 * KIB)

typedef bool line_fn(void *arg, struct str text, const char *file,
		     uint64_t number);

/* Stops if @take returns false. Reports its own failures. */
bool lines_read(const char *path, line_fn *take, void *arg);

#endif
