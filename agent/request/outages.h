/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Origins that have lately kept a request waiting in vain, so that requests
 * under a rule with "stale-if-error" need not each find that out. For any thread.
 */
#ifndef TPOT_REQUEST_OUTAGES_H
#define TPOT_REQUEST_OUTAGES_H

#include "request/request.h"

/* How many ms it should wait before a stale copy stands in; 0: ask nobody. */
unsigned int outage_choose_timeout(const struct request *request);

/* Its origin has failed it, or has not answered in that time. */
void outage_note_failure(const struct request *request);
void outage_note_answer(const struct request *request);

#endif
