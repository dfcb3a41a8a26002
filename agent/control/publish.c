// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "control/call.h"
#include "control/caller.h"
#include "http/url.h"
#include "publish/publisher.h"
#include "request/settings.h"

struct publication {
	struct pending pending;
	struct change_batch batch;
	size_t count;
	int64_t began;
};

static json_t *conclude(struct pending *pending, UNUSED const char **error)
{
	const struct publication *publication =
		container_of(pending, struct publication, pending);
	double seconds = (double)(clock_boot() - publication->began) / NS_PER_S;

	return json_pack("{sI sb sf}", "published",
			 (json_int_t)publication->count, "waited",
			 publication->batch.waits, "seconds", seconds);
}

static bool is_publisher(const struct call *call)
{
	return call->caller && call->caller->grants.role == ROLE_PUBLISHER;
}

static bool has_whole_site(const struct call *call,
			   const struct config_site *site)
{
	const struct names *granted;

	if (!is_publisher(call))
		return true;
	granted = &call->caller->grants.publish;
	return names_cover(granted, str_from(site->section.name)) ||
	       names_cover(granted, STR("*"));
}

/*
 * One host of a wildcard site is enough. The change then holds for the site's
 * other hosts too, which only has their copies validated.
 */
static bool may_publish_host(const struct call *call,
			     const struct config_site *site, struct str host)
{
	DEFINE_BUF(name);

	if (has_whole_site(call, site))
		return true;
	buf_add_lower(&name, str_without_dot(host));
	return names_match(&call->caller->grants.publish, buf_str(&name));
}

static bool may_publish_tag(const struct call *call,
			    const struct config_site *site)
{
	const struct names *granted;

	if (has_whole_site(call, site))
		return true;
	granted = &call->caller->grants.publish;
	for (size_t i = 0; i < granted->count; i++)
		if (config_site_serves(proxy.live, site, granted->items[i],
				       strlen(granted->items[i])))
			return true;
	return false;
}

/* It reads the same whether or not somebody else's site has that name. */
static void refuse_publisher(struct call *call)
{
	stat_inc(STAT_admin_refused);
	call->error =
		"not allowed, so nothing was published: this identity may publish only the hosts that 'tpotctl fleet show' lists for it, and only if their [site] here has publish = yes";
}

static bool add_url(struct call *call, struct publication *publication,
		    enum change_kind kind, const json_t *value)
{
	const struct config *config = proxy.live;
	bool is_ours = false;
	DEFINE_BUF(path);
	struct http_url url;

	if (!call_read_url(call, value, &url))
		return false;
	http_put_decoded_path(&path, &url);
	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];

		if (!site->publish ||
		    !config_site_serves(config, site, url.authority.p,
					url.authority.len) ||
		    !may_publish_host(call, site, url.host))
			continue;
		change_batch_add(&publication->batch, site_lasting(site), kind,
				 buf_str(&path));
		is_ours = true;
	}
	publication->count++;
	if (!is_ours && is_publisher(call))
		refuse_publisher(call);
	else if (!is_ours)
		call->error =
			"nothing was published: a URL's host is not that of a [site] with publish = yes; check the URL against 'tpotctl subscriptions'";
	return is_ours;
}

static void add_tag(struct call *call, struct publication *publication,
		    struct str tag)
{
	const struct config *config = proxy.live;

	for (size_t i = 0; i < config->site_count; i++)
		if (config->sites[i].publish &&
		    may_publish_tag(call, &config->sites[i]))
			change_batch_add(&publication->batch,
					 site_lasting(&config->sites[i]),
					 CHANGE_TAG, tag);
	if (!buf_len(&publication->batch.changes))
		refuse_publisher(call);
	publication->count++;
}

static bool publishes_anything(void)
{
	const struct config *config = proxy.live;

	for (size_t i = 0; i < config->site_count; i++)
		if (config->sites[i].publish)
			return true;
	return false;
}

json_t *command_publish(struct call *call)
{
	json_t *prefix = json_object_get(call->request, "prefix");
	json_t *tag = json_object_get(call->request, "tag");
	json_t *wait = json_object_get(call->request, "wait");
	struct publication *publication;
	json_t *value;
	size_t i;

	if (!call_check_selection(call))
		return NULL;
	if (wait && !json_is_boolean(wait))
		return call_refuse(call, "wait must be true or false");
	if (!publishes_anything())
		return call_refuse(
			call,
			"this agent has no [site] with publish = yes; run it at the publisher, or use purge to drop local copies");
	publication = must_zalloc(sizeof(*publication));
	if (tag)
		add_tag(call, publication, json_text(tag));
	if (prefix)
		add_url(call, publication, CHANGE_PREFIX, prefix);
	json_array_foreach(json_object_get(call->request, "urls"), i, value)
		if (!add_url(call, publication, CHANGE_PATH, value))
			break;
	if (call->error ||
	    !pending_start(call, &publication->pending, conclude)) {
		buf_free(&publication->batch.changes);
		free(publication);
		return NULL;
	}
	publication->began = clock_boot();
	publication->batch.waits = json_is_true(wait);
	publication->batch.done = &publication->pending.task;
	change_batch_post(&publication->batch);
	return NULL;
}
