// SPDX-License-Identifier: GPL-2.0-or-later
#include <search.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "cache/admit.h"
#include "http/fields.h"
#include "publish/changes.h"
#include "request/published.h"
#include "spread/node.h"

#define BYTES_MAX (64 * MIB)
/* With what the tree and malloc() add. */
#define ITEM_OVERHEAD (sizeof(struct item) + 64)
#define TAGS_MAX (2 * KIB)
#define STEPS_PER_TURN 1024
/* So many replicated ones are passed over to find one that can be forgotten. */
#define SPARED_MAX 8

struct item {
	const struct config_site *site;
	uint64_t id;
	struct list link;
	uint64_t epoch;
	uint64_t seq; /* its changes up to this one are settled */
	uint64_t length;
	bool is_file;
	struct str path;
	struct str tags; /* of all its aliases and variants */
	char text[];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *tree;
/* A round moves each from the front to the back. */
static struct list items = { &items, &items };
static size_t count, bytes, steps_left;

static int compare(const void *left, const void *right)
{
	const struct item *a = left, *b = right;

	if (a->site != b->site)
		return a->site < b->site ? -1 : 1;
	return (a->id > b->id) - (a->id < b->id);
}

static struct item *find(const struct config_site *site, uint64_t id)
{
	struct item **found =
		tfind(&(struct item){ .site = site, .id = id }, &tree, compare);

	return found ? *found : NULL;
}

static size_t size_of(const struct item *item)
{
	return ITEM_OVERHEAD + item->path.len + item->tags.len;
}

static void forget(struct item *item)
{
	tdelete(item, &tree, compare);
	list_del(&item->link);
	bytes -= size_of(item);
	count--;
	free(item);
}

static struct item *take_front(void)
{
	struct item *item = container_of(items.next, struct item, link);

	list_move_tail(&item->link, &items);
	return item;
}

/* It is covered if it has no change to settle. */
static struct coverage coverage_of(const struct item *item)
{
	const struct published_site *root = published_here(item->site);
	struct subject subject = subject_of(item->path, item->tags);
	struct stamp stamp = { .epoch = item->epoch, .seq = item->seq };

	return root ? spread_cover(root->node, &subject, &stamp, false,
				   clock_boot()) :
		      (struct coverage){};
}

static void make_room(void)
{
	for (unsigned int spared = 0; bytes > BYTES_MAX; spared++) {
		struct item *item = take_front();

		if (spared >= SPARED_MAX ||
		    coverage_of(item).mechanism != MECHANISM_REPLICATE)
			forget(item);
	}
}

static bool has_tag(struct str tags, struct str tag)
{
	while (tags.len)
		if (str_equal(str_cut(&tags, '\0'), tag))
			return true;
	return false;
}

/* Adds those of @old that it lacks. The oldest are the first not to fit. */
static void add_tags(struct buf *tags, struct str old)
{
	while (old.len) {
		struct str tag = str_cut(&old, '\0');

		if (has_tag(buf_str(tags), tag) ||
		    buf_len(tags) + tag.len >= TAGS_MAX)
			continue;
		buf_add(tags, tag);
		buf_add_char(tags, '\0');
	}
}

/* Copies @draft and its texts, which may be those of @old, in place of that. */
static void insert(const struct item *draft, struct item *old)
{
	struct str path = draft->path, tags = draft->tags;
	struct item *item = must_alloc(sizeof(*item) + path.len + tags.len);

	*item = *draft;
	item->path.p = memcpy(item->text, path.p, path.len);
	item->tags.p = memcpy(item->text + path.len, tags.p, tags.len);
	/* It keeps its place in a round that is under way. */
	list_add_tail(&item->link, old ? &old->link : &items);
	if (old)
		forget(old);
	must_have(tsearch(item, &tree, compare));
	bytes += size_of(item);
	count++;
	make_room();
}

void catalog_note(const struct config_site *site, struct str path,
		  const struct http_head *response, const struct stamp *stamp)
{
	struct item draft = { .site = site,
			      .id = subject_of(path, STR("")).id,
			      .epoch = stamp->epoch,
			      .seq = stamp->seq,
			      .path = path };
	struct http_range range;
	struct item *old;
	DEFINE_BUF(given);
	DEFINE_BUF(tags);

	if (response->status == 304)
		return;
	if (!admit_read_extent(response, &range, &draft.length))
		draft.length = LENGTH_UNKNOWN;
	draft.is_file = http_has(response, FIELD_ETAG) &&
			http_has(response, FIELD_LAST_MODIFIED);
	http_put_tags(&given, response);
	add_tags(&tags, buf_str(&given));
	guard_mutex(&lock);
	old = find(site, draft.id);
	if (old) {
		/* That one child has asked does not settle it for the others. */
		draft.epoch = old->epoch;
		draft.seq = old->seq;
		if (old->path.len <= path.len)
			draft.path = old->path;
		add_tags(&tags, old->tags);
	}
	draft.tags = buf_str(&tags);
	insert(&draft, old);
}

void catalog_free(void)
{
	guard_mutex(&lock);
	while (count)
		forget(take_front());
}

bool catalog_has(const struct config_site *site, uint64_t id)
{
	guard_mutex(&lock);
	return find(site, id);
}

static void settle(struct item *item)
{
	struct stamp now = spread_stamp(published_here(item->site)->node);

	item->epoch = now.epoch;
	item->seq = now.seq;
}

void catalog_settle(const struct config_site *site, uint64_t id)
{
	struct item *item;

	guard_mutex(&lock);
	item = find(site, id);
	if (item)
		settle(item);
}

void catalog_rewind(void)
{
	guard_mutex(&lock);
	steps_left = count;
}

/* Returns whether it has changed, and has subscribers. */
static bool review(struct item *item)
{
	struct coverage coverage = coverage_of(item);

	if (!published_here(item->site)) {
		forget(item);
		return false;
	}
	settle(item);
	return !coverage.is_covered && coverage.mechanism != MECHANISM_VALIDATE;
}

bool catalog_next(struct catalog_turn *turn)
{
	guard_mutex(&lock);
	while (steps_left && count && turn->steps++ < STEPS_PER_TURN) {
		struct item *item = take_front();

		steps_left--;
		if (!review(item))
			continue;
		turn->site = item->site;
		turn->id = item->id;
		turn->length = item->length;
		turn->is_file = item->is_file;
		buf_free(&turn->path);
		buf_add(&turn->path, item->path);
		return true;
	}
	turn->is_over = !steps_left || !count;
	return false;
}
