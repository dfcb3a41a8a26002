/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Starts, changes and ends the sites that a config publishes. On the main thread. */
#ifndef TPOT_PUBLISHING_H
#define TPOT_PUBLISHING_H

#include "config/config.h"

struct task;

/* Does what can fail. Sets @error, of CONFIG_ERROR_MAX bytes, if it does. */
bool publishing_prepare(const struct config *config, char *error);
/* The same without waiting, since a scan may take long. @error is empty on success. */
void publishing_start_preparing(const struct config *config, char *error,
				struct task *done);
/* After a failure, here or elsewhere. It waits for a scan that is under way. */
void publishing_abort(void);
/* Before @config serves a request, so that no response goes without a stamp. */
void publishing_commit(const struct config *config);

/* Once the workers have let go of @last: takes back what it vouched for. */
void publishing_review(const struct config *last);

/* After a restart: leaves watching and polling to the new process. */
void publishing_end(void);

#endif
