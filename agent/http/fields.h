/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Reading the fields of a parsed head, and writing fields out. */
#ifndef TPOT_HTTP_FIELDS_H
#define TPOT_HTTP_FIELDS_H

#include "http/head.h" /* export */

static inline bool http_has(const struct http_head *head, enum http_name id)
{
	return head->present & BIT(id);
}

static inline struct str http_name(const struct http_head *head, unsigned int i)
{
	return str_make(head->text.p + head->fields[i].name,
			head->fields[i].name_len);
}

static inline struct str http_value(const struct http_head *head,
				    unsigned int i)
{
	return str_make(head->text.p + head->fields[i].value,
			head->fields[i].value_len);
}

/* The value of a field that is there exactly once; otherwise empty. */
struct str http_only(const struct http_head *head, enum http_name id);

/* Makes a field one that is just for this connection, so that it is not copied. */
void http_withhold(struct http_head *head, enum http_name id);

/* Is there a field called @name that is not just for this connection? */
bool http_has_named(const struct http_head *head, struct str name);

/* How much of @value comes before a comma or @separator that is not in quotes. */
size_t http_unquoted_span(struct str value, char separator);

/* Takes the next non-empty member off a comma-separated list. Minds quotes. */
bool http_next_member(struct str *rest, struct str *member);

/* Walks the members of a list field, across all of its lines. */
struct http_list {
	const struct http_head *head;
	enum http_name id;
	unsigned int next;
	struct str rest;
};

static inline struct http_list http_list(const struct http_head *head,
					 enum http_name id)
{
	return (struct http_list){ head, id,
				   http_has(head, id) ? 0 : head->count,
				   STR("") };
}

bool http_list_next(struct http_list *list, struct str *member);

#define http_for_each_member(member, head, id)            \
	for (struct http_list list = http_list(head, id); \
	     http_list_next(&list, &(member));)

bool http_list_has(const struct http_head *head, enum http_name id,
		   struct str member);

/* Is @word, in either case, among @words, which have spaces between them? */
bool http_has_word(struct str words, struct str word);

/* Strips one pair of double quotes, if it is there. */
struct str http_unquote(struct str s);

/*
 * Adds the response's tags, from Cache-Groups (RFC 9875) and Surrogate-Key,
 * each followed by a NUL.
 */
void http_put_tags(struct buf *out, const struct http_head *head);
/* The same for the groups in one @field of RFC 9875. */
void http_put_groups(struct buf *out, const struct http_head *head,
		     enum http_name field);

void http_put_field(struct buf *out, struct str name, struct str value);
void http_put_number(struct buf *out, struct str name, uint64_t number);
void http_put_status(struct buf *out, unsigned int status, struct str reason);

/* For the statuses that the agent itself answers with. */
struct str http_reason(unsigned int status);

/* For a head that is stored, which begins as an HTTP/1.1 response does. */
static inline void http_put_status_line(struct buf *out,
					const struct http_head *head)
{
	http_put_status(out, head->status, head->reason);
}

/* Returns the field lines of a head that began so, and finds its reason. */
struct str http_split_head(struct str text, struct str *reason);

/* Copies Upgrade, with the Connection that it needs. */
void http_put_upgrade(struct buf *out, const struct http_head *head);

/* Copies the end-to-end fields, but for those in the mask @skip. */
void http_put_fields(struct buf *out, const struct http_head *head,
		     uint64_t skip);

/* Adds the value of each of a field's lines, each followed by ", ". */
void http_put_members(struct buf *out, const struct http_head *head,
		      enum http_name id);

#endif
