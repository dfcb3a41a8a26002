// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/purge.h"

#include <pthread.h>

#include "cache/ban.h"
#include "cache/cache.h"
#include "cache/object.h"
#include "io/rcu.h"
#include "request/settings.h"
#include "request/target.h"

struct sweep {
	const struct ban *ban;
	uint64_t count;
};

static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;

/* The disk's are left alone if @wait is NULL. */
static void drop_slices(const struct blob *record, struct store_wait *wait)
{
	const struct object *object = NULL;
	struct slice_key bytes;

	while ((object = record_next(record, object))) {
		/* Only an origin that lies has more than the store can hold. */
		uint64_t length = MIN(object->facts.length, DISK_MAX_SIZE / 16);

		if (object_is(object,
			      OBJECT_INLINE | OBJECT_MARKER | OBJECT_PENDING))
			continue;
		for (uint64_t i = 0; i * SLICE_SIZE < length; i++) {
			struct str key = slice_key(&bytes, object->facts.id, i);

			memory_remove(key);
			if (wait && store_is_on_disk(key))
				store_erase(key, wait);
		}
	}
}

static void add_key(struct purge_keys *keys, struct http_url url,
		    const struct config_rule *rule)
{
	struct buf *key = &keys->keys[keys->count];

	url_put_key(key, url, rule);
	for (size_t i = 0; i < keys->count; i++) {
		if (str_equal(buf_str(&keys->keys[i]), buf_str(key))) {
			buf_free(key);
			return;
		}
	}
	keys->count++;
}

struct http_url purge_other_scheme(struct http_url url)
{
	url.scheme = url.scheme == SCHEME_HTTP ? SCHEME_HTTPS : SCHEME_HTTP;
	if (url.port != HTTP_PORT && url.port != HTTPS_PORT)
		return url;
	url.authority.len = url.host.len + (url.authority.p[0] == '[' ? 2 : 0);
	http_authority_parse(url.authority, &url);
	return url;
}

/* A key's tombstone covers both schemes, but each may have a rule of its own. */
static void add_merged_keys(struct purge_keys *keys, struct http_url url)
{
	struct http_url other = purge_other_scheme(url);
	const struct config_rule *rule = url_rule(&url);
	const struct config_rule *others = url_rule(&other);

	if (rule_drops_parts(rule))
		add_key(keys, url, rule);
	if (others && others != rule && others->key == CONFIG_KEY_PATH)
		add_key(keys, other, others);
}

void purge_keys_find(struct purge_keys *keys, struct http_url url)
{
	const struct config_rule *rule = url_rule(&url);
	DEFINE_BUF(encoded);
	DEFINE_BUF(wide);
	DEFINE_BUF(decoded);
	struct str rest = url.path;

	*keys = (struct purge_keys){};
	/* Other members hear of these keys, so they must hold no secret. */
	add_key(keys, url, rule && rule->check ? rule : NULL);
	if (!proxy.live->rule_count)
		return;

	/* A rule may miss this spelling, and yet keep the copy that is meant. */
	url.path = str_cut(&rest, '?');
	add_merged_keys(keys, url);
	http_put_decoded_path(&decoded, &url);
	http_put_wide_path(&wide, buf_str(&decoded));
	http_put_encoded_path(&encoded, buf_str(&wide));
	url.path = buf_str(&encoded);
	add_merged_keys(keys, url);
}

void purge_keys_free(struct purge_keys *keys)
{
	while (keys->count)
		buf_free(&keys->keys[--keys->count]);
}

void purge_invalidate(const struct removal *removal, struct store_wait *wait,
		      struct receipt *receipt)
{
	removals_note(removal, receipt);
	cache_invalidate(removal->text, removal->scope, wait);
}

/* Those that an earlier removal covers are gone already, for all to see. */
static uint64_t count_held(const struct blob *record)
{
	const struct object *object = NULL;
	uint64_t count = 0;

	while ((object = record_next(record, object)))
		count += !object_is(object, OBJECT_MARKER) &&
			 key_removed_since(blob_key(record),
					   object_part(object, PART_SCOPE),
					   object_part(object, PART_TAGS),
					   object->facts.stored) != REMOVED_YES;
	return count;
}

static uint64_t purge_key(struct str key, struct store_wait *wait,
			  struct receipt *receipt)
{
	struct blob *record = cache_peek(key);
	uint64_t count = count_held(record);

	removals_note(&(struct removal){ .kind = PURGE_KEY, .text = key },
		      receipt);
	cache_invalidate(key, STR(""), wait);
	drop_slices(record, wait);
	blob_put(record);
	store_wait_block(wait);
	return count;
}

static void sweep_blob(struct blob *blob, void *arg)
{
	struct sweep *sweep = arg;

	if (is_slice_key(blob_key(blob)) || !ban_covers(sweep->ban, blob))
		return;
	sweep->count += record_count(blob);
	cache_invalidate(blob_key(blob), STR(""), NULL);
	drop_slices(blob, NULL);
}

static uint64_t purge_many(enum purge_kind kind, struct str text,
			   struct store_wait *wait, struct receipt *receipt)
{
	struct sweep sweep = { .ban = ban_begin(kind, text) };

	removals_note(&(struct removal){ .kind = kind, .text = text }, receipt);
	/* From here on, nothing that the ban covers gets into either tier. */
	key_mutex_barrier();
	if (kind == PURGE_PREFIX)
		store_erase_prefix(text, wait);
	else
		store_erase_tag(text, wait);
	memory_walk(sweep_blob, &sweep);
	store_wait_block(wait);
	ban_end();

	/* What is in memory is nearly always on the disk too. */
	return MAX(sweep.count, wait->purged);
}

bool purge(enum purge_kind kind, struct str text, uint64_t *count,
	   struct receipt *receipt)
{
	struct store_wait *wait = store_wait_new(NULL);
	bool has_failed;

	rcu_thread_offline();
	pthread_mutex_lock(&one_at_a_time);
	rcu_thread_online();
	*count += kind == PURGE_KEY ? purge_key(text, wait, receipt) :
				      purge_many(kind, text, wait, receipt);
	pthread_mutex_unlock(&one_at_a_time);
	has_failed = wait->has_failed;
	store_wait_end(wait);
	return !has_failed;
}
