/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What is offered besides proxying: to other agents, or as a page. */
#ifndef TPOT_PROXY_SERVICE_H
#define TPOT_PROXY_SERVICE_H

#include "proxy/txn.h" /* export */

/* Each hook may be NULL. */
struct service {
	/* Routes a request that came by its listener. It may set the first step. */
	enum failure_kind (*admit)(struct txn *txn);

	/* The next two see only requests that have one of these fields. */
	uint64_t fields;
	/* May answer in place of the object that is about to be delivered. */
	bool (*stands_in)(struct txn *txn);
	/* Adds field lines to a response that is not an error. */
	void (*annotate)(struct txn *txn, struct buf *out);

	/* Answers a request for the forward proxy's own page at that path. */
	bool (*put_page)(struct str path, struct buf *out, const char **type);
};

/* Before any worker starts. */
void service_add(const struct service *service);

/* Each of these calls that hook of every service. */
bool services_stand_in(struct txn *txn);
void services_annotate(struct txn *txn, struct buf *out);
bool services_put_page(struct str path, struct buf *out, const char **type);

#endif
