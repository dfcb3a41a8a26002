// SPDX-License-Identifier: GPL-2.0
#include "request/published.h"

#include <stdlib.h>
#include <sys/param.h>

#include "base/alloc.h"
#include "io/dns.h"

#define BUCKETS 1024

struct realm_hooks realm_hooks;

static struct realm *_Atomic buckets[BUCKETS];
static struct realm **published; /* for each site */

static struct realm *_Atomic *bucket_of(struct str origin)
{
	return &buckets[str_hash(origin) % BUCKETS];
}

static struct realm **published_of(const struct config_site *site)
{
	return &published[site - proxy.config->sites];
}

void realms_start(void)
{
	published = must_zalloc((proxy.config->site_count + 1) *
				sizeof(struct realm *));
}

void realms_stop(void)
{
	free(published);
	published = NULL;
}

void realm_add(struct realm *realm, const struct config_site *site)
{
	if (site) {
		*published_of(site) = realm;
		return;
	}
	realm->next = *bucket_of(realm->origin);
	*bucket_of(realm->origin) = realm;
}

void realm_remove(struct realm *realm)
{
	struct realm *_Atomic *link = bucket_of(realm->origin);

	while (*link != realm)
		link = &(*link)->next;
	*link = realm->next;
}

bool realm_may_exist(struct str origin)
{
	return *bucket_of(origin);
}

struct realm *realm_next(struct str origin, const struct realm *realm)
{
	struct realm *next = realm ? realm->next : *bucket_of(origin);

	while (next && !str_equal(next->origin, origin))
		next = next->next;
	return next;
}

struct realm *realm_find(struct str origin, struct str scope)
{
	struct realm *realm = realm_next(origin, NULL);

	while (realm && !str_equal(realm->scope, scope))
		realm = realm_next(origin, realm);
	return realm;
}

struct realm *realm_published(const struct config_site *site)
{
	return site && site->publish ? *published_of(site) : NULL;
}

struct realm *realm_of(const struct config_site *site, struct str key,
		       struct str scope)
{
	struct realm *realm = realm_published(site);

	return realm ? realm : realm_find(key_origin(key), scope);
}

struct str key_origin(struct str key)
{
	size_t start = strlen("http://");
	const char *slash =
		key.len > start ? memchr(key.p + start, '/', key.len - start) :
				  NULL;

	return slash ? str_make(key.p, slash - key.p) : key;
}

struct str key_path(struct str key)
{
	return str_skip(key, key_origin(key).len);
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

struct place place_of(const struct request *request)
{
	return (struct place){ key_origin(request->url), request_scope(request),
			       request_venue(request) };
}

size_t place_size(const struct place *place)
{
	return place->origin.len + place->scope.len;
}

struct place place_copy(const struct place *place, char *text)
{
	struct place copy = *place;

	copy.origin.p = memcpy(text, place->origin.p, place->origin.len);
	copy.scope.p = memcpy(text + place->origin.len, place->scope.p,
			      place->scope.len);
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

bool place_has_moved(const struct place *place, const union addr *peer)
{
	const struct venue *venue = &place->venue;
	const struct config_site *site;
	struct http_url url;

	if (!venue->site)
		return !venue->dialled.sa.sa_family &&
		       http_url_parse(place->origin, &url) &&
		       has_left(url.host, url.port, peer);
	site = site_in(proxy.live, venue->site);
	return !site ||
	       has_left(str_from(site->backend.host), site->backend.port, peer);
}
