// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/stats.h"
#include "cache/purge.h"
#include "control/call.h"
#include "io/addr.h"
#include "removal/receipt.h"
#include "removal/removals.h"
#include "request/settings.h"
#include "request/target.h"

struct tally {
	uint64_t count;
	struct receipt *receipt;
	bool is_plain; /* the URL that is being purged is http */
};

static bool purge_everywhere(enum purge_kind kind, struct str text,
			     struct tally *tally)
{
	removals_announce(&(struct removal){ .kind = kind,
					     .text = text,
					     .is_plain = tally->is_plain },
			  tally->receipt);
	return purge(kind, text, &tally->count, tally->receipt);
}

/* None is purged unless all are sound. */
static bool purge_urls(struct call *call, const json_t *urls,
		       struct tally *tally)
{
	struct http_url url;
	bool is_done = true;
	json_t *value;
	size_t i;

	json_array_foreach(urls, i, value)
		if (!call_read_url(call, value, &url))
			return false;
	json_array_foreach(urls, i, value) {
		struct purge_keys keys;

		if (!call_read_url(call, value, &url))
			break;
		tally->is_plain = url.scheme == SCHEME_HTTP;
		purge_keys_find(&keys, url);
		for (size_t j = 0; j < keys.count; j++)
			is_done &= purge_everywhere(
				PURGE_KEY, buf_str(&keys.keys[j]), tally);
		purge_keys_free(&keys);
	}
	return is_done;
}

/* Does @rule apply to any path of @url's host? A pattern matches itself. */
static bool rule_covers_host(const struct config *config,
			     const struct config_rule *rule,
			     struct http_url url)
{
	for (size_t i = 0; i < rule->match.count; i++) {
		url.path = key_path(str_from(rule->match.items[i]));
		if (config_find_rule(config, &url) == rule)
			return true;
	}
	return false;
}

static void add_prefix(struct buf *prefixes, struct http_url url,
		       const struct config_rule *rule)
{
	DEFINE_BUF(key);
	size_t len;

	url_put_key(&key, url, rule);
	len = buf_len(&key);
	buf_add(prefixes, str_make(&len, sizeof(len)));
	buf_add(prefixes, buf_str(&key));
}

/*
 * What a rule shares between hosts is as much this host's as any other's. The
 * rules are read first, since a purge waits, and a reload may then free them.
 */
static bool purge_prefix(struct call *call, const json_t *value,
			 struct tally *tally)
{
	const struct config *config = proxy.live;
	DEFINE_BUF(prefixes);
	struct http_url url, other;
	bool is_done = true;
	size_t len;

	if (!call_read_url(call, value, &url))
		return false;
	tally->is_plain = url.scheme == SCHEME_HTTP;
	add_prefix(&prefixes, url, NULL);
	other = purge_other_scheme(url);
	for (size_t i = 0; i < config->rule_count; i++) {
		const struct config_rule *rule = &config->rules[i];

		if (rule->key != CONFIG_KEY_PATH)
			continue;
		if (rule_covers_host(config, rule, url))
			add_prefix(&prefixes, url, rule);
		else if (rule_covers_host(config, rule, other))
			add_prefix(&prefixes, other, rule);
	}
	while (buf_len(&prefixes)) {
		const char *at = buf_str(&prefixes).p;

		memcpy(&len, at, sizeof(len));
		is_done &= purge_everywhere(
			PURGE_PREFIX, str_make(at + sizeof(len), len), tally);
		buf_consume(&prefixes, sizeof(len) + len);
	}
	return is_done;
}

static const char *name_missing(const struct receipt *receipt)
{
	static char error[256];
	char member[ADDR_STRLEN];

	if (!receipt->missing.sa.sa_family)
		return NULL;
	snprintf(
		error, sizeof(error),
		"purged here, but the member %s has not confirmed; it will be told when it answers again",
		addr_format(&receipt->missing, member));
	return error;
}

json_t *command_purge(struct call *call)
{
	json_t *urls = json_object_get(call->request, "urls");
	json_t *prefix = json_object_get(call->request, "prefix");
	json_t *tag = json_object_get(call->request, "tag");
	struct tally tally = {};
	bool is_done;

	if (!call_check_selection(call))
		return NULL;
	tally.receipt = receipt_new(NULL);
	if (urls)
		is_done = purge_urls(call, urls, &tally);
	else if (prefix)
		is_done = purge_prefix(call, prefix, &tally);
	else
		is_done = purge_everywhere(PURGE_TAG, json_text(tag), &tally);
	receipt_block(tally.receipt);
	if (!call->error)
		call->error = name_missing(tally.receipt);
	is_done &= !tally.receipt->has_failed;
	receipt_end(tally.receipt);
	if (call->error)
		return NULL;
	if (!is_done)
		return call_refuse(
			call,
			"purged, but the cache directory could not record it; the agent keeps trying, and its log has the cause");
	stat_inc(STAT_purges);
	return json_pack("{sI}", "purged", (json_int_t)tally.count);
}
