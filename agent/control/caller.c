// SPDX-License-Identifier: GPL-2.0-or-later
#include "control/caller.h"

#include "base/log.h"
#include "base/redact.h"
#include "base/stats.h"
#include "control/call.h"
#include "http/url.h"
#include "request/target.h"

/* Each role has its own room, so jobs can't keep an administrator out. */
#define CONNECTIONS_PER_ROLE 256
#define CONNECTIONS_PER_PUBLISHER 64
#define BYTES_PER_ROLE (64 * MIB)
#define PUBLISHER_REQUEST_MAX (4 * MIB)
/* A request of up to this is never refused for the size of others. */
#define SMALL_REQUEST (64 * KIB)
#define WORDS_LOGGED 3
#define WORD_LOGGED_MAX 400

static struct list callers = { &callers, &callers };

const char *caller_enter(struct caller *caller, const struct grants *grants)
{
	unsigned int in_role = 0, own = 0;
	const struct caller *other;

	caller->grants.role = grants->role;
	memcpy(caller->grants.name, grants->name, sizeof(grants->name));
	names_add_all(&caller->grants.publish, &grants->publish);
	list_for_each_entry(other, &callers, link) {
		if (other->grants.role != grants->role)
			continue;
		in_role++;
		own += !strcmp(other->grants.name, grants->name);
	}
	list_add_tail(&caller->link, &callers);
	if (grants->role == ROLE_PUBLISHER && own >= CONNECTIONS_PER_PUBLISHER)
		return "this identity has 64 commands under way already; try again when some have ended";
	if (in_role >= CONNECTIONS_PER_ROLE)
		return "identities of this kind have 256 commands under way already; try again when some have ended";
	return NULL;
}

void caller_leave(struct caller *caller)
{
	list_del(&caller->link);
	grants_free(&caller->grants);
}

const char *caller_hold(struct caller *caller, size_t len)
{
	const struct caller *other;
	size_t total = 0;

	caller->buffered = len;
	if (len <= SMALL_REQUEST)
		return NULL;
	if (caller->grants.role == ROLE_PUBLISHER &&
	    len > PUBLISHER_REQUEST_MAX)
		return "a publisher's request may have at most 4 MiB; send it in parts, or use --prefix";
	list_for_each_entry(other, &callers, link)
		if (other->grants.role == caller->grants.role)
			total += other->buffered;
	if (total > BYTES_PER_ROLE)
		return "64 MiB of requests are arriving already; try again when some have ended";
	return NULL;
}

static void log_for(const struct caller *caller, const char *verb,
		    struct str text)
{
	char place[ADDR_STRLEN];

	log_line("%s %s at %s %s: %.*s", role_name(caller->grants.role),
		 caller->grants.name, addr_format_host(&caller->peer, place),
		 verb, (int)text.len, text.p);
}

static void put_word(struct buf *out, const char *lead, const json_t *value)
{
	struct str text = json_text(value);
	DEFINE_BUF(other_room);
	DEFINE_BUF(room);
	DEFINE_BUF(key);
	const struct config_rule *rule;
	struct http_url url;

	if (!text.len)
		return;
	text.len = MIN(text.len, BUF_LARGE);
	rule = http_url_parse(text, &url) ? url_rule(&url) : NULL;
	/* Any part of such a URL may be a secret, and its key has none. */
	if (rule && rule->check) {
		url_put_key(&key, url, rule);
		text = buf_str(&key);
	}
	text = redact_signatures(redact(text, &room), &other_room);
	buf_add(out, str_from(lead));
	buf_add(out, str_make(text.p, MIN(text.len, WORD_LOGGED_MAX)));
}

void caller_log_request(const struct caller *caller, const json_t *request)
{
	const json_t *urls = json_object_get(request, "urls");
	DEFINE_BUF(line);

	if (!caller)
		return;
	put_word(&line, "", json_object_get(request, "command"));
	/* A listing has many pages, and the first stands for them all. */
	if (str_equal(buf_str(&line), STR("list")) &&
	    json_object_get(request, "cursor"))
		return;
	if (json_is_true(json_object_get(request, "wait")))
		buf_add(&line, STR(" --wait"));
	put_word(&line, " --prefix ", json_object_get(request, "prefix"));
	put_word(&line, " --tag ", json_object_get(request, "tag"));
	put_word(&line, " ", json_object_get(request, "url"));
	for (size_t i = 0; i < WORDS_LOGGED; i++)
		put_word(&line, " ", json_array_get(urls, i));
	if (json_array_size(urls) > WORDS_LOGGED)
		buf_printf(&line, " and %zu more",
			   json_array_size(urls) - WORDS_LOGGED);
	stat_inc(STAT_admin_commands);
	log_for(caller, "asks", buf_str(&line));
}

void caller_log_error(const struct caller *caller, const char *error)
{
	if (caller && error)
		log_for(caller, "is told", str_from(error));
}
