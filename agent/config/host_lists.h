/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Files with a host on each line, which a list of hosts may name. */
#ifndef TPOT_CONFIG_HOST_LISTS_H
#define TPOT_CONFIG_HOST_LISTS_H

#include "base/buf.h"
#include "config/reader.h"
#include "config/value.h"

/* Copies @list to @out, with each file's lines in place of its name, and a NUL. */
bool host_lists_expand(struct config_reader *reader,
		       const struct config_key *key, struct str list,
		       struct buf *out);

#endif
