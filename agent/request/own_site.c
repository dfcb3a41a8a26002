// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/own_site.h"

#include "base/clock.h"
#include "io/addr.h"
#include "io/route.h"

#define ANSWER_SLOTS 256
#define ANSWER_MS 1000

static bool wants_tls(const struct request *request)
{
	return request->head.method == METHOD_CONNECT ||
	       request_is_https(request);
}

static const struct config_site *candidate(const struct request *request)
{
	return config_site_on_port(proxy.live, request->where.authority,
				   request->where.port, wants_tls(request));
}

bool own_site_may_serve(const struct request *request)
{
	return proxy.live->site_count && request->mode == MODE_PROXY &&
	       request->has_client && !request->is_from_peer &&
	       !request->may_relay && !request->origin.may_be_local &&
	       candidate(request);
}

/* Under a star it is mostly another's host, whose hits are not to be held up. */
static enum dns_result resolve(const struct request *request,
			       struct addr_list *addrs, struct dns_wait *wait)
{
	const struct config_site *site = candidate(request);
	struct str host = request_host(request);

	addrs->count = 1;
	if (!site)
		return DNS_NO;
	if (addr_parse(&addrs->items[0], host))
		return DNS_YES;
	return site->section.name[0] == '*' ? dns_glance(host, addrs, wait) :
					      dns_resolve(host, addrs, wait);
}

static bool is_served_at(const struct request *request, union addr addr,
			 union addr *at)
{
	const union addr *listener;

	/* A host's own name may lead there. A site on loopback is not for all. */
	if (addr_is_loopback(&addr))
		addr = (union addr){ .in6.sin6_family = addr.sa.sa_family };
	else if (addr_is_local(&addr) || !route_to(&addr).is_own)
		return false;
	addr_set_port(&addr, request->where.port);
	listener = config_site_listener(proxy.live, &addr,
					request->where.authority,
					wants_tls(request));
	if (listener)
		*at = *listener;
	return listener;
}

/* Hits ask too, so the answer is kept for a while without a lock. */
enum dns_result own_site_find(const struct request *request, union addr *at,
			      struct dns_wait *wait)
{
	static __thread struct answer {
		uint64_t hash;
		int64_t until;
		union addr at;
	} answers[ANSWER_SLOTS];
	const uint64_t parts[] = { str_hash(request->where.authority),
				   request->where.port, wants_tls(request),
				   proxy.live->serial };
	uint64_t hash = str_hash(str_make(parts, sizeof(parts)));
	struct answer *answer = &answers[hash % ANSWER_SLOTS];
	struct addr_list addrs;
	enum dns_result found;

	if (answer->hash != hash || clock_ticks() >= answer->until) {
		found = resolve(request, &addrs, wait);
		if (found != DNS_YES)
			return found;
		*answer = (struct answer){ .hash = hash,
					   .until = clock_ticks() + ANSWER_MS };
		for (unsigned int i = 0; i < addrs.count; i++)
			if (is_served_at(request, addrs.items[i], &answer->at))
				break;
	}
	*at = answer->at;
	return at->sa.sa_family ? DNS_YES : DNS_NO;
}

void own_site_enter(struct request *request, const union addr *at)
{
	struct str host = request->where.authority;
	const struct config_site *site =
		config_find_site(proxy.live, at, host.p, host.len);

	if (!site)
		return;
	buf_free(&request->names);
	request->origin = (struct destination){};
	target_site(request, site);
}
