// SPDX-License-Identifier: GPL-2.0
#include "proxy/realm.h"

#include <stdlib.h>

#include "io/alloc.h"

#define BUCKETS 1024
/* Two paths that share a bit cost only a needless invalidation. */
#define QUERY_BITS (1U << 20)

struct published {
	_Atomic uint64_t *queried;
	struct realm *realm;
};

struct realm_hooks realm_hooks;

static struct realm *_Atomic buckets[BUCKETS];
static struct published *published; /* for each site */

static struct realm *_Atomic *bucket_of(struct str origin)
{
	return &buckets[str_hash(origin) % BUCKETS];
}

static struct published *published_of(const struct config_site *site)
{
	return &published[site - proxy.config->sites];
}

void realms_start(void)
{
	published = must_zalloc((proxy.config->site_count + 1) *
				sizeof(*published));
}

void realms_stop(void)
{
	for (size_t i = 0; published && i < proxy.config->site_count; i++)
		free((void *)published[i].queried);
	free(published);
	published = NULL;
}

void realm_add(struct realm *realm, const struct config_site *site)
{
	if (site) {
		published_of(site)->realm = realm;
		published_of(site)->queried = must_zalloc(QUERY_BITS / 8);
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
	return site && site->publish ? published_of(site)->realm : NULL;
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

/* @out has room for @path. Returns the length. */
static size_t put_plain_path(char *out, struct str path)
{
	bool is_folder = false;
	size_t len = 0;

	while (path.len) {
		struct str name;

		is_folder = memchr(path.p, '/', path.len);
		name = str_cut(&path, '/');
		if (str_equal(name, STR(".."))) {
			while (len && out[--len] != '/')
				;
			is_folder = true;
		} else if (!name.len || str_equal(name, STR("."))) {
			is_folder = true;
		} else {
			out[len++] = '/';
			memcpy(out + len, name.p, name.len);
			len += name.len;
		}
	}
	if (is_folder)
		out[len++] = '/';
	return len;
}

static bool is_plain(struct str path)
{
	for (size_t i = 1; i < path.len && path.p[i] != '?'; i++)
		if (path.p[i - 1] == '/' && ascii_is_in(path.p[i], "/."))
			return false;
	return true;
}

struct subject subject_of(struct str path, struct str tags)
{
	static __thread char text[HTTP_TARGET_MAX + 2 * KIB];
	struct str rest = path, file;
	size_t len;

	if (!is_plain(path) && path.p[0] == '/' && path.len < sizeof(text)) {
		file = str_cut(&rest, '?');
		rest = str_skip(path, file.len);
		len = put_plain_path(text, file);
		memcpy(text + len, rest.p, rest.len);
		path = str_make(text, len + rest.len);
	}
	return (struct subject){ spread_id(path), path, tags };
}

void realm_note_query(const struct config_site *site, struct str path)
{
	struct str rest = path;
	struct str file = str_cut(&rest, '?');
	uint64_t bit;

	if (file.len == path.len || realm_had_query(site, file))
		return;
	bit = subject_of(file, STR("")).id % QUERY_BITS;
	published_of(site)->queried[bit / 64] |= BIT(bit % 64);
}

bool realm_had_query(const struct config_site *site, struct str path)
{
	uint64_t bit = subject_of(path, STR("")).id % QUERY_BITS;

	return published_of(site)->queried[bit / 64] & BIT(bit % 64);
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
