/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the DNS has lately said, shared by all workers. */
#ifndef TPOT_IO_DNS_H
#define TPOT_IO_DNS_H

#include "io/addr.h"
#include "io/loop.h"

#define DNS_NAME_MAX 253

/* A place in the queue for a name. Set @task; the rest starts as zeroes. */
struct dns_wait {
	struct list node;
	struct task *task;
	bool is_queued;
};

enum dns_result {
	DNS_YES,
	DNS_NO,
	DNS_WAIT, /* ask again when the task runs */
};

/* Look-ups run on the loop of the thread that calls these two. */
void dns_start(void);
void dns_stop(void);

/*
 * Finds the addresses of @name, which is in lower case. Their ports are 0. With
 * @wait NULL it gives only what is known already.
 */
enum dns_result dns_resolve(struct str name, struct addr_list *addrs,
			    struct dns_wait *wait);

/* As dns_resolve(), for a name or an address. The addresses get @port. */
enum dns_result dns_resolve_endpoint(struct str host, uint16_t port,
				     struct addr_list *addrs,
				     struct dns_wait *wait);

/*
 * Has the DNS lately given @addr for @name? It says DNS_WAIT only while an
 * answer is worth waiting for, which is at most DNS_TIMEOUT_MS; the caller
 * keeps that time. With @wait NULL it never does.
 */
#define DNS_TIMEOUT_MS 500
enum dns_result dns_confirm(struct str name, const union addr *addr,
			    struct dns_wait *wait);

/*
 * As dns_resolve(), for a caller that can do without. It waits only as long as
 * dns_confirm() does, and then makes do with an answer that has run out.
 */
enum dns_result dns_glance(struct str name, struct addr_list *addrs,
			   struct dns_wait *wait);

/*
 * Is @addr missing from the DNS's last answer for @name? A failure is no answer.
 * It never waits, but has the name looked up again once its TTL has passed.
 */
bool dns_has_dropped(struct str name, const union addr *addr);

/* Is the DNS failing for @name, and was @addr in the last answer that it gave? */
bool dns_last_gave(struct str name, const union addr *addr);

void dns_cancel(struct dns_wait *wait);

#endif
