/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Keeps TLS in step with the config and the clock. For the main thread. */
#ifndef TPOT_HTTPS_H
#define TPOT_HTTPS_H

#include "config/config.h"

/* Loads the authorities that @config needs, or says in @error why it can't. */
bool https_prepare(const struct config *config, char error[CONFIG_ERROR_MAX]);
/* Once a config is in force: forgets what was learned under the last one. */
void https_commit(void);

/* Takes certificates whose files have changed, and warns daily of their end. */
void https_beat(void);
void https_stop(void);

#endif
