// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The list command: one page of what is held, and a cursor for the next. The agent
 * keeps nothing between pages, and makes them on a thread of their own.
 */
#include "control/list/list.h"

#include <sodium.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/le.h"
#include "base/redact.h"
#include "cache/object.h"
#include "control/call.h"
#include "control/list/inventory.h"
#include "http/policy.h"
#include "http/url.h"
#include "io/mailbox.h"
#include "io/rcu.h"
#include "request/target.h"
#include "thread.h"

/* A page ends after the record that takes it past one of these. */
#define PAGE_ROWS 2000
#define PAGE_TEXT (512 * KIB)
#define PAGE_MS 250

#define CURSOR_SIZE (8 + 1 + 8)

struct page {
	struct pending pending;
	struct message message;
	struct inventory_cursor cursor;
	struct buf prefix; /* as a key with no rule */
	json_t *rows;
	size_t text; /* about how much they have */
	int64_t until;
	const char *error;
};

static struct mailbox orders = MAILBOX_INIT;
/* A place means nothing in another process, so a cursor names this one. */
static uint64_t process;

/* As in the access log. A checked URL has only a hash of its query, if that. */
static void put_shown_url(struct buf *out, const struct blob *record,
			  const struct object *object)
{
	struct str url = object_url(record, object), query = STR("");
	DEFINE_BUF(other_room);
	DEFINE_BUF(room);

	if (object_is(object, OBJECT_CHECKED)) {
		query = url;
		url = str_cut(&query, '?');
	}
	buf_add(out, redact_signatures(redact(url, &room), &other_room));
	if (query.len && !str_equal(query, STR("*")))
		buf_add(out, STR("?***"));
}

/* Any other field's value may tell who asked. */
static void put_shown_variant(struct buf *out, struct str selector)
{
	while (selector.len) {
		struct str value = str_cut(&selector, '\n');
		struct str name = str_cut(&value, ':');

		if (!value.len)
			continue;
		value.len -= value.p[value.len - 1] == ',';
		buf_add(out, buf_len(out) ? STR("; ") : STR(""));
		buf_add(out, name);
		buf_add(out, STR(": "));
		buf_add(out,
			str_starts(name, STR("accept")) ? value : STR("***"));
	}
}

static bool is_wanted(const struct page *page, struct str text)
{
	struct http_url url;
	DEFINE_BUF(key);

	if (!buf_len(&page->prefix))
		return true;
	if (http_url_parse(text, &url))
		url_put_key(&key, url, NULL);
	return str_starts(buf_str(&key), buf_str(&page->prefix));
}

static void add_row(struct page *page, const struct blob *record,
		    const struct object *object)
{
	const struct object_facts *facts = &object->facts;
	DEFINE_BUF(variant);
	DEFINE_BUF(scope);
	DEFINE_BUF(url);
	json_t *row;

	put_shown_url(&url, record, object);
	if (!is_wanted(page, buf_str(&url)) ||
	    inventory_removal(record, object) == REMOVED_YES)
		return;
	put_shown_variant(&variant, object_part(object, PART_SELECTOR));
	scope_describe(&scope, object_part(object, PART_SCOPE));
	row = json_object();
	json_set_text(row, "url", buf_str(&url));
	json_set_number(row, "bytes", inventory_bytes(object));
	json_set_number(row, "size", facts->length);
	json_set_number(row, "status", facts->status);
	json_set_number(row, "age",
			http_current_age(&facts->freshness, clock_now()));
	json_set_text(row, "scope", buf_str(&scope));
	json_set_text(row, "variant", buf_str(&variant));
	json_array_append_new(page->rows, row);
	page->text += buf_len(&url) + buf_len(&variant) + buf_len(&scope);
}

static bool has_room(const struct page *page)
{
	return json_array_size(page->rows) < PAGE_ROWS &&
	       page->text < PAGE_TEXT && clock_ticks() < page->until;
}

static bool add_record(const struct blob *record, void *page)
{
	const struct object *object = NULL;

	while ((object = record_next(record, object)))
		if (!object_is(object, OBJECT_MARKER | OBJECT_PENDING))
			add_row(page, record, object);
	/* What others have evicted meanwhile can be freed. */
	rcu_thread_offline();
	rcu_thread_online();
	return has_room(page);
}

static void fill(struct message *message)
{
	struct page *page = container_of(message, struct page, message);

	page->until = clock_ticks() + PAGE_MS;
	do {
		if (!inventory_step(&page->cursor, add_record, page))
			page->error =
				"the disk can't be listed now, as it is too busy or the agent is restarting; try again";
		rcu_thread_offline();
		rcu_thread_online();
	} while (!page->error && page->cursor.stage != INVENTORY_DONE &&
		 has_room(page));
	task_post(&page->pending.task);
}

static json_t *cursor_of(const struct inventory_cursor *cursor)
{
	uint8_t bytes[CURSOR_SIZE], *at = bytes;
	char text[2 * CURSOR_SIZE + 1];

	le_put(&at, 8, process);
	le_put(&at, 1, cursor->stage);
	le_put(&at, 8, cursor->place);
	return json_string(
		sodium_bin2hex(text, sizeof(text), bytes, sizeof(bytes)));
}

static bool read_cursor(struct str text, struct inventory_cursor *cursor)
{
	uint8_t bytes[CURSOR_SIZE];
	const uint8_t *at = bytes;

	if (text.len != 2 * sizeof(bytes) ||
	    sodium_hex2bin(bytes, sizeof(bytes), text.p, text.len, NULL, NULL,
			   NULL) ||
	    le_get(&at, 8) != process || *at >= INVENTORY_DONE)
		return false;
	cursor->stage = le_get(&at, 1);
	cursor->place = le_get(&at, 8);
	return true;
}

static json_t *conclude(struct pending *pending, const char **error)
{
	struct page *page = container_of(pending, struct page, pending);

	*error = page->error;
	if (page->error)
		return NULL;
	return json_pack("{sO so*}", "objects", page->rows, "cursor",
			 page->cursor.stage == INVENTORY_DONE ?
				 NULL :
				 cursor_of(&page->cursor));
}

static void release(struct pending *pending)
{
	struct page *page = container_of(pending, struct page, pending);

	buf_free(&page->prefix);
	json_decref(page->rows);
}

static void begin(UNUSED struct thread *thread)
{
	randombytes_buf(&process, sizeof(process));
	mailbox_open(&orders);
}

static void end(UNUSED struct thread *thread)
{
	mailbox_close(&orders);
}

static struct thread thread = { .name = "tpotd-list",
				.begin = begin,
				.end = end };

json_t *command_list(struct call *call)
{
	const json_t *prefix = json_object_get(call->request, "prefix");
	const json_t *text = json_object_get(call->request, "cursor");
	struct inventory_cursor cursor = {};
	struct http_url url;
	struct page *page;

	if (prefix && !call_read_url(call, prefix, &url))
		return NULL;
	if (!thread.is_started && !thread_start(&thread))
		return call_refuse(
			call,
			"the agent can't start a thread for the listing; its log has the cause");
	if (text && !read_cursor(json_text(text), &cursor))
		return call_refuse(
			call,
			"the agent has restarted since the listing began, or never gave that cursor; list again");
	page = must_zalloc(sizeof(*page));
	if (!pending_start(call, &page->pending, conclude)) {
		free(page);
		return NULL;
	}
	page->pending.release = release;
	page->cursor = cursor;
	page->rows = json_array();
	if (prefix)
		url_put_key(&page->prefix, url, NULL);
	mailbox_post(&orders, &page->message, fill);
	return NULL;
}

void list_stop(void)
{
	thread_join(&thread);
	thread_destroy(&thread);
}
