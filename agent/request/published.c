// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/published.h"

#include "io/addr.h"
#include "io/dns.h"
#include "request/parents.h"
#include "request/route.h"
#include "spread/volumes.h"

#define BUCKETS 1024

struct published_hooks published_hooks;

static struct published_site *_Atomic buckets[BUCKETS];

static struct published_site *_Atomic *bucket_of(struct str origin)
{
	return &buckets[str_hash(origin) % BUCKETS];
}

void published_add(struct published_site *published,
		   const struct config_site *site)
{
	if (site) {
		site_state(site)->published = published;
		return;
	}
	published->next = *bucket_of(published->origin);
	*bucket_of(published->origin) = published;
}

void published_remove(struct published_site *published,
		      const struct config_site *site)
{
	struct published_site *_Atomic *link =
		site ? &site_state(site)->published :
		       bucket_of(published->origin);

	while (*link != published)
		link = &(*link)->next;
	*link = published->next;
}

bool published_may_exist(struct str origin)
{
	return *bucket_of(origin);
}

struct published_site *published_next(struct str origin,
				      const struct published_site *published)
{
	struct published_site *next = published ? published->next :
						  *bucket_of(origin);

	while (next && !str_equal(next->origin, origin))
		next = next->next;
	return next;
}

struct published_site *published_find(struct str origin, struct str scope)
{
	struct published_site *published = published_next(origin, NULL);

	while (published && !str_equal(published->scope, scope))
		published = published_next(origin, published);
	return published;
}

struct published_site *published_here(const struct config_site *site)
{
	return site ? site_state(site)->published : NULL;
}

struct published_site *published_of(const struct config_site *site,
				    struct str key, struct str scope)
{
	struct published_site *published = published_here(site);

	return published ? published : published_find(key_origin(key), scope);
}

struct subject subject_of(struct str path, struct str tags)
{
	static __thread char text[HTTP_TARGET_MAX + 2 * KIB];
	struct str wide = http_plain_wide_path(path);

	if (!wide.len) {
		/* It has room for all that is added, so it never grows. */
		struct buf out = { .data = text, .size = sizeof(text) };

		path.len = MIN(path.len, sizeof(text) - 1);
		http_put_wide_path(&out, path);
		wide = buf_str(&out);
	}
	return (struct subject){ spread_id(wide), wide, tags };
}

struct partition partition_of(const struct request *request)
{
	return (struct partition){ .origin = key_origin(request->url),
				   .scope = request_scope(request),
				   .server = request_server(request) };
}

size_t partition_size(const struct partition *partition)
{
	return partition->origin.len + partition->scope.len +
	       partition->via.len;
}

struct partition partition_copy(const struct partition *partition, char *text)
{
	struct partition copy = *partition;

	copy.origin.p =
		memcpy(text, partition->origin.p, partition->origin.len);
	copy.scope.p = memcpy(text + partition->origin.len, partition->scope.p,
			      partition->scope.len);
	if (copy.via.len)
		copy.via.p = memcpy(text + copy.origin.len + copy.scope.len,
				    partition->via.p, partition->via.len);
	return copy;
}

static bool has_left(struct str host, uint16_t port, const union addr *peer)
{
	union addr literal;

	if (port != addr_port(peer))
		return true;
	if (addr_parse(&literal, host))
		return !addr_same_host(&literal, peer);
	return dns_has_dropped(host, peer);
}

static bool is_a_parents(const union addr *peer)
{
	struct parent_list parents = parents_list();

	for (unsigned int i = 0; i < parents.count; i++)
		if (!has_left(parents.items[i]->host, parents.items[i]->port,
			      peer))
			return true;
	return false;
}

bool partition_has_moved(const struct partition *partition,
			 const union addr *peer)
{
	const struct origin_server *server = &partition->server;
	const struct config_site *site;
	struct http_url url;

	if (!server->site)
		return !server->dialled.sa.sa_family && !is_a_parents(peer) &&
		       http_url_parse(partition->origin, &url) &&
		       has_left(url.host, url.port, peer);
	site = site_in(proxy.live, server->site);
	for (size_t i = 0; site && i < site->backends.count; i++) {
		const struct config_endpoint *each = &site->backends.items[i];
		union addr socket = addr_of_socket(str_from(each->host));

		if (each->is_unix ?
			    addr_equal(&socket, peer) :
			    !has_left(str_from(each->host), each->port, peer))
			return false;
	}
	return true;
}
