// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Fetches a body from mirrors. The origin is always asked first, and its head says
 * which version is wanted. docs/reference/peers.md says what counts as proof of
 * having that.
 */
#include "base/alloc.h"
#include "cache/admit.h"
#include "http/client.h"
#include "http/validators.h"
#include "peers/blocks/swarm.h"
#include "peers/mirrors/metalink.h"
#include "peers/peers.h"
#include "request/request.h"
#include "store/memory.h"
#include "upstream/source.h"

#define LENGTH_MIN (2 * MIB)

struct mirrored {
	struct body_override override;
	struct upstream *up;
	struct swarm *swarm;
	bool has_mirror;
	bool is_announced;
	bool is_stated; /* the origin has given @sha256 */
	bool has_sha256; /* and all that it covers is being fetched */
	unsigned char sha256[SHA256_SIZE];
	uint64_t length;
	unsigned int listed; /* the servers after the origin, up to this one */
};

/* Two servers' ETags say nothing by differing, but their dates do. */
static bool has_same_labels(const struct mirrored *fetch,
			    const struct http_head *head)
{
	const struct request *request = fetch->up->request;
	const struct http_head *first = &fetch->up->head;
	bool is_dated = http_has(first, FIELD_LAST_MODIFIED);
	struct str label = is_dated ? http_only(first, FIELD_LAST_MODIFIED) :
				      http_strong_etag(first);

	if (request->rule && request->rule->immutable)
		return true;
	return label.len &&
	       str_equal(label, http_only(head, is_dated ? FIELD_LAST_MODIFIED :
							   FIELD_ETAG));
}

static enum proof judge(void *arg, unsigned int server,
			const struct http_head *head)
{
	const struct mirrored *fetch = arg;
	unsigned char sha256[SHA256_SIZE];
	bool is_listed = server <= fetch->listed;

	if (http_has(head, FIELD_CONTENT_ENCODING))
		return PROOF_NONE;
	if (fetch->is_stated && metalink_sha256(head, sha256)) {
		if (memcmp(sha256, fetch->sha256, sizeof(sha256)) != 0)
			return PROOF_NONE;
		return is_listed ? PROOF_GIVEN : PROOF_LATER;
	}
	if (!server)
		return http_contradicts(head, &fetch->up->head) ||
				       http_has(head, FIELD_SPREAD) ?
			       PROOF_NONE :
			       PROOF_GIVEN;
	/* A digest is the better proof, if the body can be held to wait for it. */
	if (fetch->has_sha256 && fetch->length <= memory_limit() / 4)
		return PROOF_LATER;
	if (is_listed && has_same_labels(fetch, head))
		return PROOF_GIVEN;
	return fetch->has_sha256 ? PROOF_LATER : PROOF_NONE;
}

/* A mirror is told nothing of the client, and is never less secure than the origin. */
static void add_mirror(struct mirrored *fetch, struct str text, bool is_listed)
{
	const struct request *request = fetch->up->request;
	/* Only an origin on this host may link to an address that is not public. */
	bool is_trusted = is_listed || fetch->up->is_local;
	struct destination to = { .may_be_local = is_trusted,
				  .must_be_public = !is_trusted };
	DEFINE_BUF(path);
	DEFINE_BUF(head);
	struct http_url url;

	for (size_t i = 0; i < text.len; i++)
		if (text.p[i] <= ' ' || text.p[i] > '~')
			return;
	if (!http_url_parse(text, &url))
		return;
	to.name = url.host;
	to.port = url.port;
	if (url.scheme == SCHEME_HTTPS ? !destination_secure(&to) :
					 request_is_https(request))
		return;
	http_put_path(&path, &url);
	http_put_request(&head, STR("GET"), buf_str(&path), 1, url.authority);
	buf_add(&head, STR("User-Agent: tpotd/" TPOT_VERSION "\r\nVia: 1.1 "));
	buf_add(&head, proxy.request_via[request->mode]);
	buf_add(&head, STR("\r\n\r\n"));
	if (!swarm_add(fetch->swarm, ROLE_MIRROR, &to, buf_str(&head)))
		return;
	fetch->listed += is_listed;
	fetch->has_mirror = true;
}

/* Might a server resolve it to somewhere outside its prefix? */
static bool may_climb(struct str url)
{
	static const char *const ways[] = { "/..", "%2e", "%2E", "%2f", "%2F" };

	for (size_t i = 0; i < ARRAY_SIZE(ways); i++)
		if (str_has(url, str_from(ways[i])))
			return true;
	return false;
}

/* Returns the list that has a prefix of @url, and sets @own to which. */
static const struct config_strings *find_listed(struct str url, size_t *own)
{
	const struct config *config = proxy.live;

	if (may_climb(url))
		return NULL;
	for (size_t i = 0; i < config->mirrors_count; i++) {
		const struct config_strings *urls = &config->mirrors[i].urls;

		for (*own = 0; *own < urls->count; (*own)++)
			if (str_starts(url, str_from(urls->items[*own])))
				return urls;
	}
	return NULL;
}

static void add_listed(struct mirrored *fetch,
		       const struct config_strings *urls, size_t own)
{
	struct str rest =
		str_skip(fetch->up->request->url, strlen(urls->items[own]));

	for (size_t i = 0; i < urls->count; i++) {
		DEFINE_BUF(url);

		buf_add(&url, str_from(urls->items[i]));
		buf_add(&url, rest);
		if (i != own)
			add_mirror(fetch, buf_str(&url), true);
	}
}

static enum upstream_event next(struct body_override *override,
				struct str *data)
{
	struct mirrored *fetch =
		container_of(override, struct mirrored, override);

	if (fetch->is_announced)
		return swarm_next(fetch->swarm, data);
	fetch->is_announced = true;
	return UPSTREAM_HEAD;
}

static void finish(struct body_override *override)
{
	struct mirrored *fetch =
		container_of(override, struct mirrored, override);

	swarm_free(fetch->swarm);
	free(fetch);
}

/* A stamp can't vouch for a mirror, and a cache on the path beats any mirror. */
static bool is_for_mirrors(const struct upstream *up)
{
	const uint64_t unfit = FIELD(CONTENT_ENCODING) | FIELD(SET_COOKIE) |
			       FIELD(SPREAD);
	const struct request *request = up->request;
	struct str cache;

	http_for_each_member(cache, &up->head, FIELD_CACHE_STATUS)
		if (str_has(cache, STR("; hit")))
			return false;
	return (up->head.status == 200 || up->head.status == 206) &&
	       !(up->head.present & unfit) && !up->voucher.stamp.epoch &&
	       request_is_anonymous(request) &&
	       request_has_known_origin(request) && !admit_is_forbidden(up);
}

static struct body_override *see_head(struct upstream *up, UNUSED void *state)
{
	struct mirrored fetch = { { next, finish }, .up = up }, *kept;
	const struct http_head *head = &up->head;
	struct swarm_params params = { .judge = judge };
	struct str linked[CONFIG_MIRRORS_MAX];
	const struct config_strings *listed;
	size_t own, links = 0;

	if (head->framing != FRAMING_LENGTH ||
	    head->content_length < LENGTH_MIN || !is_for_mirrors(up) ||
	    !admit_read_extent(head, &params.range, &params.length))
		return NULL;
	fetch.length = params.length;
	fetch.is_stated = metalink_sha256(head, fetch.sha256);
	fetch.has_sha256 = fetch.is_stated &&
			   head->content_length == params.length;
	listed = find_listed(up->request->url, &own);
	if (fetch.has_sha256 && proxy.live->cache.linked_mirrors &&
	    !http_has(head, FIELD_CACHE_STATUS))
		links = metalink_duplicates(head, linked, ARRAY_SIZE(linked));
	if ((!listed && !links) ||
	    (!fetch.has_sha256 && !admit_is_resumable(up->request, head)))
		return NULL;

	kept = memcpy(must_alloc(sizeof(*kept)), &fetch, sizeof(fetch));
	params.arg = kept;
	params.sha256 = kept->has_sha256 ? kept->sha256 : NULL;
	kept->swarm = swarm_new(up, &params);
	if (!kept->swarm) {
		free(kept);
		return NULL;
	}
	swarm_add_origin(kept->swarm, ROLE_ORIGIN);
	if (listed)
		add_listed(kept, listed, own);
	for (size_t i = 0; i < links; i++)
		if (!str_equal(linked[i], up->request->url))
			add_mirror(kept, linked[i], false);
	if (kept->has_mirror)
		return &kept->override;
	finish(&kept->override);
	return NULL;
}

static bool start(void)
{
	static const struct origin_filter filter = { .see_head = see_head };

	filter_add(&filter);
	return true;
}

const struct peer_kind mirrors_kind = { .start = start };
