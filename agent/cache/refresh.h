/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Keeps the copies that are in use under a rule with `refresh` current. */
#ifndef TPOT_CACHE_REFRESH_H
#define TPOT_CACHE_REFRESH_H

#include "cache/object.h"

/* On the thread that is to make the requests. Stop it once its jobs have ended. */
void refresh_start(void);
void refresh_stop(void);

/* The rest are for any thread. @request has a rule with `refresh`. */
void refresh_note_use(const struct request *request,
		      const struct object *object);
/* After a reload, which may have changed the rules. */
void refresh_review(void);
/* No request is started from now on. */
void refresh_leave(void);

#endif
