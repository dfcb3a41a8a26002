// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/fields.h"

struct str http_only(const struct http_head *head, enum http_name id)
{
	struct str value = STR("");
	bool seen = false;

	if (!http_has(head, id))
		return value;
	for (unsigned int i = 0; i < head->count; i++) {
		if (head->fields[i].id != id)
			continue;
		if (seen)
			return STR("");
		value = http_value(head, i);
		seen = true;
	}
	return value;
}

void http_withhold(struct http_head *head, enum http_name id)
{
	for (unsigned int i = 0; http_has(head, id) && i < head->count; i++)
		head->fields[i].is_hop |= head->fields[i].id == id;
}

bool http_has_named(const struct http_head *head, struct str name)
{
	for (unsigned int i = 0; i < head->count; i++)
		if (!head->fields[i].is_hop &&
		    str_same(http_name(head, i), name))
			return true;
	return false;
}

size_t http_unquoted_span(struct str value, char separator)
{
	bool quoted = false;
	size_t len;

	for (len = 0; len < value.len; len++) {
		if (!quoted &&
		    (value.p[len] == ',' || value.p[len] == separator))
			break;
		if (value.p[len] == '"')
			quoted = !quoted;
		else if (quoted && value.p[len] == '\\' && len + 1 < value.len)
			len++;
	}
	return len;
}

bool http_next_member(struct str *rest, struct str *member)
{
	while (rest->len) {
		size_t len = http_unquoted_span(*rest, ',');

		*member = str_trim(str_make(rest->p, len));
		*rest = str_skip(*rest, MIN(len + 1, rest->len));
		if (member->len)
			return true;
	}
	return false;
}

bool http_list_next(struct http_list *list, struct str *member)
{
	const struct http_head *head = list->head;

	while (!list->rest.len || !http_next_member(&list->rest, member)) {
		while (list->next < head->count &&
		       head->fields[list->next].id != list->id)
			list->next++;
		if (list->next == head->count)
			return false;
		list->rest = http_value(head, list->next++);
	}
	return true;
}

bool http_list_has(const struct http_head *head, enum http_name id,
		   struct str member)
{
	struct str found;

	http_for_each_member(found, head, id)
		if (str_same(found, member))
			return true;
	return false;
}

bool http_has_word(struct str words, struct str word)
{
	while (words.len)
		if (str_same(str_cut(&words, ' '), word))
			return true;
	return false;
}

struct str http_unquote(struct str s)
{
	if (s.len >= 2 && s.p[0] == '"' && s.p[s.len - 1] == '"')
		return str_make(s.p + 1, s.len - 2);
	return s;
}

/* A group is a structured string, perhaps with parameters behind it. */
static void put_group(struct buf *out, struct str group)
{
	if (group.len < 3 || group.p[0] != '"')
		return;
	for (size_t i = 1; i < group.len && group.p[i] != '"'; i++) {
		if (group.p[i] == '\\' && i + 1 < group.len)
			i++;
		buf_add_char(out, group.p[i]);
	}
	buf_add_char(out, '\0');
}

static void put_surrogate_keys(struct buf *out, struct str keys)
{
	while (keys.len) {
		struct str key = str_trim(str_cut(&keys, ' '));

		if (key.len) {
			buf_add(out, key);
			buf_add_char(out, '\0');
		}
	}
}

void http_put_groups(struct buf *out, const struct http_head *head,
		     enum http_name field)
{
	struct str group;

	http_for_each_member(group, head, field)
		put_group(out, group);
}

void http_put_tags(struct buf *out, const struct http_head *head)
{
	http_put_groups(out, head, FIELD_CACHE_GROUPS);
	for (unsigned int i = 0; i < head->count; i++)
		if (head->fields[i].id == FIELD_SURROGATE_KEY)
			put_surrogate_keys(out, http_value(head, i));
}

void http_put_field(struct buf *out, struct str name, struct str value)
{
	buf_add(out, name);
	buf_add(out, STR(": "));
	buf_add(out, value);
	buf_add(out, STR("\r\n"));
}

void http_put_number(struct buf *out, struct str name, uint64_t number)
{
	buf_add(out, name);
	buf_add(out, STR(": "));
	buf_add_number(out, number);
	buf_add(out, STR("\r\n"));
}

struct str http_reason(unsigned int status)
{
	static const struct {
		unsigned int status;
		const char *phrase;
	} phrases[] = {
		{ 200, "OK" },
		{ 206, "Partial Content" },
		{ 304, "Not Modified" },
		{ 101, "Switching Protocols" },
		{ 300, "Multiple Choices" },
		{ 400, "Bad Request" },
		{ 403, "Forbidden" },
		{ 404, "Not Found" },
		{ 405, "Method Not Allowed" },
		{ 407, "Proxy Authentication Required" },
		{ 408, "Request Timeout" },
		{ 414, "URI Too Long" },
		{ 416, "Range Not Satisfiable" },
		{ 421, "Misdirected Request" },
		{ 431, "Request Header Fields Too Large" },
		{ 501, "Not Implemented" },
		{ 502, "Bad Gateway" },
		{ 503, "Service Unavailable" },
		{ 504, "Gateway Timeout" },
		{ 505, "HTTP Version Not Supported" },
		{ 508, "Loop Detected" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(phrases); i++)
		if (phrases[i].status == status)
			return str_from(phrases[i].phrase);
	return STR("Error");
}

void http_put_status(struct buf *out, unsigned int status, struct str reason)
{
	buf_add(out, STR("HTTP/1.1 "));
	buf_add_number(out, status);
	buf_add_char(out, ' ');
	buf_add(out, reason);
	buf_add(out, STR("\r\n"));
}

struct str http_split_head(struct str text, struct str *reason)
{
	struct str line = str_cut(&text, '\n');
	size_t start = MIN(strlen("HTTP/1.1 200 "), line.len);

	*reason = str_skip(line, start);
	reason->len -= MIN(reason->len, strlen("\r"));
	text.len -= MIN(text.len, strlen("\r\n"));
	return text;
}

void http_put_upgrade(struct buf *out, const struct http_head *head)
{
	buf_add(out, STR("Connection: upgrade\r\n"));
	for (unsigned int i = 0; i < head->count; i++)
		if (head->fields[i].id == FIELD_UPGRADE)
			http_put_field(out, STR("Upgrade"),
				       http_value(head, i));
}

void http_put_fields(struct buf *out, const struct http_head *head,
		     uint64_t skip)
{
	for (unsigned int i = 0; i < head->count; i++)
		if (!head->fields[i].is_hop &&
		    !(BIT(head->fields[i].id) & skip))
			http_put_field(out, http_name(head, i),
				       http_value(head, i));
}

void http_put_members(struct buf *out, const struct http_head *head,
		      enum http_name id)
{
	if (!http_has(head, id))
		return;
	for (unsigned int i = 0; i < head->count; i++) {
		if (head->fields[i].id == id && head->fields[i].value_len) {
			buf_add(out, http_value(head, i));
			buf_add(out, STR(", "));
		}
	}
}
