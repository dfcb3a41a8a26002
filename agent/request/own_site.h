/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A remote client of the proxy may not reach this host's own addresses. But a
 * [site] is for anyone, so a request that would arrive at one is handed to it.
 * No connection is made, so the backend sees the client's address and not ours.
 */
#ifndef TPOT_REQUEST_OWN_SITE_H
#define TPOT_REQUEST_OWN_SITE_H

#include "io/dns.h"
#include "request/request.h"

/* For a request that has been routed: is own_site_find() worth asking? */
bool own_site_may_serve(const struct request *request);

/* Finds the address, as the settings give it, at which it would reach a site. */
enum dns_result own_site_find(const struct request *request, union addr *at,
			      struct dns_wait *wait);

/* Routes it to the site that was found @at there. Not for a CONNECT. */
void own_site_enter(struct request *request, const union addr *at);

#endif
