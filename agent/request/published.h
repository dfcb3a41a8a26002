/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The published sites that this agent takes part in, each with its node. A site
 * that it publishes has one entry under all of its host names. Any other has
 * one for each origin and scope, so that a parent governs only the copies
 * that would have come from where it is.
 *
 * The channel layer runs the nodes. The request path reads them, and reports to
 * that layer through the hooks.
 */
#ifndef TPOT_REQUEST_PUBLISHED_H
#define TPOT_REQUEST_PUBLISHED_H

#include "io/conn.h"
#include "io/rcu.h"
#include "request/request.h"
#include "spread/node.h"

#define CHANNEL_PATH "/.well-known/spread"
#define CHANNEL_VIA_MAX (2 * KIB)
#define CHANNEL_PROTOCOL "spread/2"

struct published_site {
	struct spread_node *node;
	struct str origin; /* "scheme://host"; empty if we publish it */
	struct str scope;
	/* What was stored until then came by a channel that lost our trust. */
	_Atomic int64_t doubted_at;
	struct published_site *_Atomic next;
	struct rcu_head rcu;
};

/* Whose copies, and where they come from. It is copied by partition_copy(). */
struct partition {
	struct str origin;
	struct str scope;
	struct origin_server server;
	struct str via; /* of a new child: the members, each followed by ", " */
};

/* Any thread may call these. They copy what they need. */
struct published_hooks {
	void (*saw)(const struct partition *partition,
		    const struct spread_sample *sample);
	/* At a publisher. @tags are each ended by NUL. */
	void (*changed)(const struct config_site *site, struct str key,
			struct str tags);
	/* At a publisher, for each head from the backend, unless it is polled. */
	void (*fetched)(const struct request *request,
			const struct http_head *response,
			const struct stamp *stamp);
	/* Would it be adopted, as far as can be told from here? */
	bool (*has_room)(const union addr *peer);
	/* Takes @conn, which is detached, and @unsent, which ends with its 101. */
	void (*adopt)(const struct partition *partition, struct conn conn,
		      struct buf unsent, const union addr *peer);
};

extern struct published_hooks published_hooks;

/* Is a copy that was @stored then to be validated, whatever its stamp? */
static inline bool published_doubts(const struct published_site *published,
				    int64_t stored)
{
	return stored <= published->doubted_at;
}

/* Like memory_find(), these only lend what they find. */
struct published_site *published_find(struct str origin, struct str scope);
/* Those of @origin in every scope: the one after @published, or with NULL the first. */
struct published_site *published_next(struct str origin,
				      const struct published_site *published);
/*
 * @site may be NULL. Returns NULL unless we publish it, which a reload may change
 * between two calls.
 */
struct published_site *published_here(const struct config_site *site);
/* The one for a copy under @key, in @scope, from @site if it is not NULL. */
struct published_site *published_of(const struct config_site *site,
				    struct str key, struct str scope);

/* False means that @origin has none. It borrows nothing, so any thread may ask. */
bool published_may_exist(struct str origin);

/* For the channel layer's thread. @site is NULL unless we publish it. */
void published_add(struct published_site *published,
		   const struct config_site *site);
void published_remove(struct published_site *published,
		      const struct config_site *site);

/*
 * Names a decoded @path by its wide form: see http_put_wide_path(). The result
 * lasts until this thread's next call.
 */
struct subject subject_of(struct str path, struct str tags);

/* Is it for https, and yet goes upstream in plain? No channel may go that way. */
static inline bool request_leaves_tls(const struct request *request)
{
	return request_is_https(request) && !request->origin.tls.roots;
}

struct partition partition_of(const struct request *request);
/* The texts go to @text, which needs partition_size() bytes. */
struct partition partition_copy(const struct partition *partition, char *text);
size_t partition_size(const struct partition *partition);

static inline bool origin_is_https(struct str origin)
{
	return str_starts(origin, STR("https://"));
}

/* Would a connection for @partition no longer be made to @peer? */
bool partition_has_moved(const struct partition *partition,
			 const union addr *peer);

#endif
