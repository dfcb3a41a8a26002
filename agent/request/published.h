/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Realms: the published sites that this agent takes part in, each with its node.
 * A site that it publishes is one realm under all of its host names. Any other
 * is one for each origin and scope, so that a parent governs only the copies
 * that would have come from where it is.
 *
 * The channel layer runs the nodes. The request path reads them, and reports to
 * that layer through the hooks.
 */
#ifndef TPOT_REQUEST_PUBLISHED_H
#define TPOT_REQUEST_PUBLISHED_H

#include "io/grace.h"
#include "request/request.h"
#include "spread/node.h"

#define CHANNEL_PATH "/.well-known/spread"
#define CHANNEL_PROTOCOL "spread/2"

struct realm {
	struct spread_node *node;
	struct str origin; /* "http://host"; empty if we publish it */
	struct str scope;
	struct realm *_Atomic next;
	struct retired retired;
};

/* Whose copies, and where they come from. It is copied by place_copy(). */
struct place {
	struct str origin;
	struct str scope;
	struct venue venue;
};

/* Any thread may call these. They copy what they need. */
struct realm_hooks {
	void (*saw)(const struct place *place, const struct sighting *sighting);
	/* At a publisher. @tags are each ended by NUL. */
	void (*changed)(const struct config_site *site, struct str key,
			struct str tags);
	/* At a publisher, for each head from the backend, unless it is polled. */
	void (*fetched)(const struct request *request,
			const struct http_head *response,
			const struct stamp *stamp);
	/* Would it be adopted, as far as can be told from here? */
	bool (*has_room)(const union addr *peer);
	/* Takes @fd, which is still to be sent its 101. */
	void (*adopt)(const struct place *place, int fd,
		      const union addr *peer);
};

extern struct realm_hooks realm_hooks;

/* Like memory_find(), these only lend the realm. */
struct realm *realm_find(struct str origin, struct str scope);
/* Those of @origin in every scope: the one after @realm, or with NULL the first. */
struct realm *realm_next(struct str origin, const struct realm *realm);
/* @site may be NULL. Returns NULL unless we publish it. */
struct realm *realm_published(const struct config_site *site);
/* The one for a copy under @key, in @scope, from @site if it is not NULL. */
struct realm *realm_of(const struct config_site *site, struct str key,
		       struct str scope);

/* False means that @origin has none. It borrows nothing, so any thread may ask. */
bool realm_may_exist(struct str origin);

/* For the channel layer's thread. */
void realms_start(void);
void realms_stop(void);
void realm_add(struct realm *realm, const struct config_site *published);
void realm_remove(struct realm *realm);

/* Splits a key or a URL. */
struct str key_origin(struct str key);
struct str key_path(struct str key);
/*
 * Names a decoded @path by its wide form: see http_put_wide_path(). The result
 * lasts until this thread's next call.
 */
struct subject subject_of(struct str path, struct str tags);

struct place place_of(const struct request *request);
/* The texts go to @text, which needs place_size() bytes. */
struct place place_copy(const struct place *place, char *text);
size_t place_size(const struct place *place);
/* Would a connection for @place no longer be made to @peer? */
bool place_has_moved(const struct place *place, const union addr *peer);

#endif
