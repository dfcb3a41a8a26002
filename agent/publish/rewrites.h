/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The paths of a watched site whose responses are not the files that they name.
 * The backend may have made them from any file, as nginx's try_files does, so
 * they are published whenever one changes. On the background thread.
 */
#ifndef TPOT_PUBLISH_REWRITES_H
#define TPOT_PUBLISH_REWRITES_H

#include "publish/publisher.h"
#include "publish/served.h"

void rewrites_start(void);
void rewrites_stop(void);

void rewrites_note(const struct served *served);
/* For any thread: its response could not be passed to rewrites_note(). */
void rewrites_missed(const struct request *request);
/* A file has changed. Adds them all to @batch, and forgets them. */
void rewrites_publish(const struct config_site *site,
		      struct change_batch *batch);

#endif
