// SPDX-License-Identifier: GPL-2.0-or-later
#include "line.h"

#include <jansson.h>

#include "w3c.h"
#include "words.h"

/* "192.0.2.1 - a user", with a virtual host first or a list for the address. */
static bool read_who(struct line *line, struct str who)
{
	struct str first = take_word(&who), last = first, next;
	unsigned int before = 0;

	line->client = first;
	while ((next = take_word(&who)).len && !str_equal(next, STR("-"))) {
		bool is_listed = last.p[last.len - 1] == ',';

		/* With identd, the name after the address is not a dash. */
		if (!is_listed && first_address(line->client).len &&
		    !first_address(next).len)
			break;
		if (!is_listed) {
			line->client = next;
			before++;
		}
		last = next;
	}
	if (before)
		line->host = first;
	/* Most are a bare IPv4 address, which is not worth parsing. */
	if (memchr(line->client.p, ',', line->client.len) ||
	    memchr(line->client.p, ':', line->client.len)) {
		next = first_address(line->client);
		line->client = next.len ? next : str_cut(&line->client, ',');
	}
	return before <= 1 && line->client.len;
}

/* Most lines of a large log have the time of the line before. */
static bool read_time(struct str text, uint64_t *us)
{
	static char last[sizeof("10/Oct/2026:13:55:36 -0700") - 1];
	static uint64_t last_us;

	if (text.len != sizeof(last))
		return false;
	if (!last_us || memcmp(text.p, last, sizeof(last)) != 0) {
		if (!read_common_time(text, &last_us))
			return false;
		memcpy(last, text.p, sizeof(last));
	}
	*us = last_us;
	return true;
}

/* From the time to the user agent, which may be missing. */
static bool read_common_part(struct line *line, struct str *text)
{
	struct str request, size, unused;

	if (!read_time(str_cut(text, ']'), &line->us) ||
	    !take_quoted(text, &request) ||
	    !str_to_number(take_word(text), &line->status))
		return false;
	line->method = take_word(&request);
	line->url = take_word(&request);
	size = take_word(text);
	if (take_quoted(text, &unused))
		take_quoted(text, &unused);
	return str_equal(size, STR("-")) || str_to_number(size, &line->size);
}

static void prefer_forwarded(struct line *line, struct str list)
{
	struct str client = first_address(list);

	if (client.len)
		line->client = client;
}

/* Takes "TCP_MISS" and "HIER_DIRECT", once the status and the URL are read. */
static void read_squid_part(struct line *line, struct str code,
			    struct str hierarchy)
{
	bool is_miss = str_starts(code, STR("TCP_MISS"));

	line->counts_head = true;
	line->was_cut_short = str_has(code, STR("ABORTED")) ||
			      str_has(code, STR("TIMEDOUT"));
	line->was_modified = str_has(code, STR("REFRESH_MODIFIED"));
	line->lacks_query = line->url.len &&
			    line->url.p[line->url.len - 1] == '?';
	/*
	 * A miss that asked nobody shared another's fetch. Squid stores no ranges,
	 * so its missing one says nothing.
	 */
	if (str_has(code, STR("HIT")) || str_has(code, STR("TCP_REFRESH")) ||
	    (is_miss && str_starts(hierarchy, STR("HIER_NONE"))))
		line->cache = CACHE_REUSED;
	else if (is_miss && line->status != 206)
		line->cache = CACHE_MISSED;
}

static bool parse_common(struct line *line, struct str text)
{
	struct str who = str_cut(&text, '['), last, code;

	if (!read_who(line, who) || !read_common_part(line, &text))
		return false;
	/* The format "main" of nginx's own packages ends so. */
	if (take_quoted(&text, &last))
		prefer_forwarded(line, last);
	/* Squid's "common" and "combined" end in "TCP_MISS:HIER_DIRECT". */
	last = take_word(&text);
	code = str_cut(&last, ':');
	if (str_starts(code, STR("TCP_")))
		read_squid_part(line, code, last);
	return true;
}

/* Takes nginx's $upstream_cache_status and $http_range. */
static void read_lancache_part(struct line *line, struct str status,
			       struct str range)
{
	if (str_equal(status, STR("MISS")))
		line->cache = CACHE_MISSED;
	else if (str_equal(status, STR("BYPASS")))
		line->cache = CACHE_BYPASSED;
	else if (status.len > 1)
		line->cache = CACHE_REUSED;
	if (range.len > 1)
		line->range = range;
}

/* "[steam] 192.0.2.1 / FORWARDED-FOR - USER [". A service's hosts share copies. */
static bool parse_lancache(struct line *line, struct str text)
{
	struct str status = STR(""), range = STR(""), host, who;

	line->host = str_cut(&text, ']');
	line->client = take_word(&text);
	if (!str_equal(take_word(&text), STR("/")))
		return false;
	who = str_cut(&text, '[');
	prefer_forwarded(line, take_word(&who));
	if (!read_common_part(line, &text))
		return false;
	if (take_quoted(&text, &status) && take_quoted(&text, &host))
		take_quoted(&text, &range);
	read_lancache_part(line, status, range);
	return true;
}

static bool parse_squid(struct line *line, struct str text)
{
	struct str status, code, hierarchy;

	if (!read_unix_time(take_word(&text), &line->us))
		return false;
	line->has_fraction = true;
	take_word(&text);
	line->client = take_word(&text);
	status = take_word(&text);
	code = str_cut(&status, '/');
	if (!str_to_number(status, &line->status) ||
	    !str_to_number(take_word(&text), &line->size))
		return false;
	line->method = take_word(&text);
	line->url = take_word(&text);
	take_word(&text);
	hierarchy = take_word(&text);
	read_squid_part(line, code, hierarchy);
	return line->url.len;
}

static struct str member(const json_t *object, const char *name)
{
	const json_t *value = json_object_get(object, name);

	return json_is_string(value) ? str_make(json_string_value(value),
						json_string_length(value)) :
				       STR("");
}

static bool read_count(const json_t *object, const char *name, uint64_t *count)
{
	const json_t *value = json_object_get(object, name);

	*count = json_integer_value(value);
	return json_is_integer(value) ?
		       json_integer_value(value) >= 0 :
		       str_to_number(member(object, name), count);
}

static bool read_lancache_json(struct line *line, const json_t *object)
{
	line->host = member(object, "cache_identifier");
	line->client = member(object, "remote_addr");
	prefer_forwarded(line, member(object, "forwarded_for"));
	line->url = member(object, "path");
	read_lancache_part(line, member(object, "upstream_cache_status"),
			   member(object, "http_range"));
	return read_count(object, "bytes_sent", &line->size) &&
	       read_unix_time(member(object, "timestamp"), &line->us);
}

static bool read_tpotd_json(struct line *line, const json_t *object)
{
	struct str time = member(object, "time"), date = str_cut(&time, 'T');
	struct str cache = member(object, "cache");
	uint64_t upstream;

	line->client = member(object, "client");
	line->url = member(object, "url");
	line->was_cut_short = json_is_false(json_object_get(object, "whole"));
	line->was_modified = read_count(object, "upstream_status", &upstream) &&
			     upstream == 200 &&
			     str_equal(cache, STR("stale")) &&
			     str_equal(line->method, STR("GET"));
	if (str_equal(cache, STR("bypass")))
		line->cache = CACHE_BYPASSED;
	else if (str_has(cache, STR("-miss")) &&
		 !json_is_true(json_object_get(object, "collapsed")))
		line->cache = CACHE_MISSED;
	else if (cache.len)
		line->cache = CACHE_REUSED;
	return read_count(object, "bytes", &line->size) && time.len &&
	       time.p[time.len - 1] == 'Z' &&
	       read_utc_time(date, str_make(time.p, time.len - 1), &line->us);
}

static bool parse_json(struct line *line, struct str text)
{
	static json_t *last; /* which the line's texts point into */

	json_decref(last);
	last = json_loadb(text.p, text.len, 0, NULL);
	line->method = member(last, "method");
	line->has_fraction = true;
	return read_count(last, "status", &line->status) &&
	       (json_object_get(last, "cache_identifier") ?
			read_lancache_json(line, last) :
			read_tpotd_json(line, last));
}

/* Without what syslog, the journal or a container's runtime put before it. */
static struct str without_prefix(struct str text)
{
	struct str rest = text, first = take_word(&rest), after = rest;
	struct str second = take_word(&rest);
	uint64_t day;

	if (str_equal(second, STR("|")))
		return str_trim(rest);
	if (str_starts(first, STR("<"))) {
		str_cut(&first, '>');
		if (str_equal(first, STR("1"))) {
			/* RFC 5424: host, program, process, type and data */
			for (int i = 0; i < 5; i++)
				take_word(&rest);
			return str_trim(rest);
		}
	}
	if (first.len > 18 && first.p[4] == '-' && first.p[10] == 'T' &&
	    first.p[13] == ':') {
		first = take_word(&rest);
		if (str_equal(first, STR("F")))
			return str_trim(rest);
	} else if (first.len == 3 && str_to_number(second, &day)) {
		take_word(&rest);
		take_word(&rest);
		first = take_word(&rest);
	} else {
		return str_trim(text);
	}
	return str_trim(first.len && first.p[first.len - 1] == ':' ? rest :
								     after);
}

bool line_parse(struct line *line, struct str text,
		const struct w3c_fields *fields)
{
	const struct line empty = { .host = STR(""),
				    .query = STR(""),
				    .range = STR("") };

	*line = empty;
	if (fields->count && w3c_parse(line, text, fields))
		return true;
	*line = empty;
	text = without_prefix(text);
	if (str_starts(text, STR("{")))
		return parse_json(line, text);
	if (str_starts(text, STR("[")))
		return parse_lancache(line, text);
	if (text.len > 10 && text.p[10] == '.' && parse_squid(line, text))
		return true;
	*line = empty;
	return parse_common(line, text);
}
