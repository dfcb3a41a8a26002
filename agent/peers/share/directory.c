// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/clock.h"
#include "base/recent.h"
#include "base/stats.h"
#include "io/addr.h"
#include "io/route.h"
#include "io/wire.h"
#include "peers/access.h"
#include "peers/share/holders.h"
#include "peers/share/listing.h"
#include "peers/share/share.h"
#include "upstream/ping.h"

#define OBJECTS_MAX 4096
#define SITES_MAX 4096
#define ENTRIES_MAX 32 /* that are read from one field */
#define PROBE_MS 2000
/* How long a probe counts for, and an agent that has failed is left alone. */
#define MEMORY_MS 60000
/* Where one that has never been timed ranks. */
#define UNKNOWN_RTT 0.05

struct site {
	struct recent_row row;
	double rtt;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct recent holdings, sites;

void directory_start(void)
{
	holders_init(&holdings, OBJECTS_MAX);
	recent_init(&sites, SITES_MAX, sizeof(struct site));
}

void directory_stop(void)
{
	recent_free(&holdings);
	recent_free(&sites);
}

static uint64_t key_of(const union addr *agent, uint64_t audience)
{
	return (str_hash(addr_bytes(agent)) + addr_port(agent)) ^ audience;
}

static const struct site *lately_seen(const union addr *agent,
				      uint64_t audience)
{
	const struct site *site = recent_find(&sites, key_of(agent, audience));

	return site && clock_ticks() - site->row.used_at < MEMORY_MS ? site :
								       NULL;
}

/* One that fails for an https host may only lack the grant for it. */
void directory_observe(const union addr *agent, uint64_t audience, double rtt)
{
	struct site *site;

	guard_mutex(&lock);
	site = recent_use(&sites, key_of(agent, rtt < 0 ? audience : 0),
			  clock_ticks());
	site->rtt = rtt;
}

static void on_probed(const union addr *agent, enum ping_end end, double rtt)
{
	if (end != PING_CANCELLED)
		directory_observe(agent, 0, end == PING_ANSWERED ? rtt : -1);
}

/* A TCP handshake stands in for the paper's ICMP echo, and needs no privilege. */
static void probe(const union addr *agent)
{
	directory_observe(agent, 0, UNKNOWN_RTT);
	ping_start(&(struct addr_list){ { *agent }, 1 }, DIAL_OFFER, PROBE_MS,
		   agent, on_probed);
}

/* An origin is not to send us to our own host's services, unless all is on it. */
static bool is_usable(const union addr *agent)
{
	return agent->sa.sa_family && share_is_peer(agent) &&
	       !addr_equal(agent, share_self()) &&
	       (addr_is_local(agent) ? addr_is_loopback(agent) &&
					       addr_is_loopback(share_self()) :
				       route_zone(agent) != ZONE_LOCAL);
}

/* Each entry is an id, and then an address unless @agent is given. */
static void read_entries(const struct http_head *head, const char *name,
			 const union addr *agent, uint64_t audience)
{
	DEFINE_BUF(bytes);
	struct wire in = { .is_bad = !share_read_field(&bytes, head, name) };

	in.rest = buf_str(&bytes);
	for (int i = 0; i < ENTRIES_MAX && in.rest.len && !in.is_bad; i++) {
		uint64_t id = wire_take(&in, 8);
		union addr holder = agent ? *agent : wire_take_addr(&in);
		bool is_new;

		if (in.is_bad || !is_usable(&holder))
			continue;
		pthread_mutex_lock(&lock);
		holders_add(&holdings, id ^ audience, &holder, clock_ticks());
		is_new = !agent && !lately_seen(&holder, 0);
		pthread_mutex_unlock(&lock);
		stat_inc(STAT_share_hints);
		if (is_new)
			probe(&holder);
	}
}

void directory_read_popular(const struct http_head *head,
			    const union addr *agent, uint64_t audience)
{
	read_entries(head, "popular", agent, audience);
}

void directory_read_hints(const struct http_head *head, uint64_t audience)
{
	read_entries(head, "hints", NULL, audience);
}

static bool is_among(const union addr *agent, const union addr *agents,
		     size_t count)
{
	while (count--)
		if (addr_equal(agent, &agents[count]))
			return true;
	return false;
}

size_t directory_choose(const struct request *request, union addr *agents,
			size_t count)
{
	uint64_t audience = audience_of(request);
	uint64_t id = share_id(request->key) ^ audience;
	double rtts[2 * LISTING_AGENTS];
	size_t kept = 0;

	guard_mutex(&lock);
	count += holders_pick(&holdings, id, share_self(), clock_ticks(),
			      agents + count, LISTING_AGENTS);
	for (size_t i = 0; i < count; i++) {
		union addr agent = agents[i];
		const struct site *site = lately_seen(&agent, 0);
		double rtt = site ? site->rtt : UNKNOWN_RTT;
		size_t at = kept;

		if (rtt < 0 || (audience && lately_seen(&agent, audience)) ||
		    !is_usable(&agent) || is_among(&agent, agents, kept))
			continue;
		for (; at && rtts[at - 1] > rtt; at--) {
			agents[at] = agents[at - 1];
			rtts[at] = rtts[at - 1];
		}
		agents[at] = agent;
		rtts[at] = rtt;
		kept++;
	}
	return MIN(kept, LISTING_AGENTS);
}
