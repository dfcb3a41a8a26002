/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The objects that purge and publish are given: URLs, a prefix or a tag. */
#ifndef TPOTCTL_SELECTION_H
#define TPOTCTL_SELECTION_H

#include "ctl.h"

/* Returns the request for @command, or NULL after reporting a usage error. */
json_t *selection_request(const struct ctl *ctl, const char *command,
			  const char *options);

#endif
