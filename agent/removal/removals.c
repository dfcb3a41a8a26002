// SPDX-License-Identifier: GPL-2.0-or-later
#include "removal/removals.h"

#include <endian.h>
#include <inttypes.h>
#include <sodium.h>
#include <xxhash.h>

#include "base/clock.h"
#include "base/log.h"
#include "io/addr.h"
#include "io/wire.h"
#include "removal/board.h"
#include "removal/journal.h"
#include "store/store.h"

#define FILE_NAME "removals"
/* A longer prefix is cut to this, and so covers more. */
#define PREFIX_MAX 512
/* Leads add up from run to run, and times must stay within their range. */
#define LEAD_MAX (NS_PER_S * 3600 * 24 * 3650)

enum record_kind {
	RECORD_KEY,
	RECORD_TOMBSTONE,
	RECORD_FLOOR,
	RECORD_PREFIX_LENGTH,
	RECORD_UNKNOWN,
	RECORD_CLOCK,
};

static struct journal *journal;
static removal_watcher_fn *watch;
static removal_relay_fn *_Atomic relay;
static union {
	unsigned char bytes[crypto_shorthash_KEYBYTES];
	uint64_t seed;
} hash_key;
/* The latest purge of a prefix of each length. Only those are looked up. */
static _Atomic int64_t prefix_times[PREFIX_MAX + 1];
static _Atomic int64_t unknown_time;
/* No copy from an earlier process is later, even if the clock was set back. */
static int64_t horizon;
/* The clock_lead() on file, without which the copies would seem younger. */
static int64_t noted_lead;
static _Atomic int64_t lag_yes, lag_perhaps, lag_expiry;

static uint64_t hash_of(struct str text)
{
	uint64_t hash;

	crypto_shorthash((unsigned char *)&hash, (const void *)text.p, text.len,
			 hash_key.bytes);
	return hash;
}

/* For prefixes and scopes, which a client can't spell as it likes. */
static uint64_t quick_hash_of(struct str text, size_t len)
{
	return XXH3_64bits_withSeed(text.p, len, hash_key.seed);
}

static uint32_t scope_hash_of(struct str scope)
{
	return scope.len ? (uint32_t)quick_hash_of(scope, scope.len) | 1 : 0;
}

/* Is it that of an address which the DNS did not confirm? */
static bool is_unconfirmed(struct str scope)
{
	return scope.len && !scope_is_sites(scope);
}

/* @host is as in a key, so in lower case, and an IPv6 address has brackets. */
static void put_wide_host(struct buf *out, struct str host)
{
	union addr addr;

	while (host.len && host.p[host.len - 1] == '.')
		host.len--;
	if (host.len > 2 && host.p[0] == '[' &&
	    addr_parse(&addr, str_make(host.p + 1, host.len - 2)))
		host = addr_bytes(&addr);
	buf_add(out, host);
}

/*
 * Adds the host or the rule that @key starts with, as all of its spellings have
 * it. Returns the port, or 0 for a rule's key. The scheme is left out, and port
 * 443 counts as 80, so that a removal covers both schemes.
 */
static uint16_t put_wide_origin(struct buf *out, struct str key)
{
	struct str host = http_authority_of(key);
	uint64_t port = HTTP_PORT;
	const char *colon;

	if (host.p == key.p) {
		if (str_has(host, STR(KEY_HTTPS_MARK))) {
			buf_add(out, str_cut(&host, KEY_HTTPS_MARK[0]));
			host = STR(" ");
		}
		buf_add(out, host);
		return 0;
	}
	colon = memrchr(host.p, ':', host.len);
	if (colon && str_to_number(str_skip(host, colon + 1 - host.p), &port))
		host.len = colon - host.p;
	put_wide_host(out, host);
	return port == HTTPS_PORT ? HTTP_PORT : port;
}

static void put_wide_path(struct buf *out, struct str path)
{
	struct str plain = http_plain_wide_path(path);

	if (plain.len)
		buf_add(out, plain);
	else
		http_put_wide_path(out, path);
}

static enum removed find_prefix(struct str name, struct tombstone copy)
{
	enum removed result = REMOVED_NO;

	copy.kind = TOMBSTONE_PREFIX;
	for (size_t len = 0; len <= MIN(name.len, PREFIX_MAX); len++) {
		enum removed found;

		if (prefix_times[len] < copy.time)
			continue;
		copy.name = quick_hash_of(name, len);
		found = tombstones_find(&copy);
		result = MAX(result, found);
	}
	return result;
}

static enum removed find_key(struct str key, struct str scope, int64_t time)
{
	bool by_url = tombstones_newest(TOMBSTONE_URL) >= time;
	bool by_prefix = tombstones_newest(TOMBSTONE_PREFIX) >= time;
	bool by_board = board_is_heeded();
	bool by_address = is_unconfirmed(scope) &&
			  tombstones_newest(TOMBSTONE_UNCONFIRMED) >= time;
	struct tombstone copy = { .kind = TOMBSTONE_URL, .time = time };
	enum removed url, address = REMOVED_NO, prefix = REMOVED_NO;
	struct buf name = {};

	if (!by_url && !by_prefix && !by_address && !by_board)
		return REMOVED_NO;
	copy.port = put_wide_origin(&name, key);
	put_wide_path(&name, key_path(key));
	copy.name = hash_of(buf_str(&name));
	copy.scope = scope_hash_of(scope);
	/* A site is the same at every port. */
	if (scope_is_sites(scope))
		copy.port = 0;

	url = by_board && board_covers(buf_str(&name), time) ?
		      REMOVED_YES :
		      tombstones_find(&copy);
	copy.kind = TOMBSTONE_UNCONFIRMED;
	if (by_address)
		address = tombstones_find(&copy);
	if (by_prefix)
		prefix = find_prefix(buf_str(&name), copy);
	buf_free(&name);
	return MAX(url, MAX(address, prefix));
}

static enum removed find_tags(struct str tags, int64_t time)
{
	struct tombstone copy = { .kind = TOMBSTONE_TAG, .time = time };
	enum removed result = REMOVED_NO;

	if (tombstones_newest(TOMBSTONE_TAG) < time)
		return REMOVED_NO;
	while (tags.len) {
		enum removed found;

		copy.name = hash_of(str_cut(&tags, '\0'));
		found = tombstones_find(&copy);
		result = MAX(result, found);
	}
	return result;
}

enum removed key_removed_since(struct str key, struct str scope,
			       struct str tags, int64_t time)
{
	enum removed by_key, by_tag;

	time = MAX(time, 1);
	if (lag_yes >= time)
		return REMOVED_YES;
	by_key = find_key(key, scope, time);
	by_tag = find_tags(tags, time);
	if (by_key || by_tag)
		return MAX(by_key, by_tag);
	return unknown_time >= time || lag_perhaps >= time ? REMOVED_PERHAPS :
							     REMOVED_NO;
}

enum removed removed_since(const struct request *request, struct str scope,
			   struct str tags, int64_t time)
{
	int64_t expiry = lag_expiry;
	enum removed by_key, by_url;
	DEFINE_BUF(url);

	if (expiry && request->arrived > expiry && time < request->arrived)
		return REMOVED_YES;
	by_key = key_removed_since(request->key, scope, tags, time);
	if (!request->rule || request->rule->key != CONFIG_KEY_PATH)
		return by_key;

	/* The URL may have been removed in a spelling that its rule misses. */
	url_put_key(&url, request->where, NULL);
	by_url = find_key(buf_str(&url), scope, MAX(time, 1));
	return MAX(by_key, by_url);
}

static void put_tombstone(struct buf *out, const struct tombstone *tombstone)
{
	wire_put(out, tombstone->kind, 1);
	wire_put(out, tombstone->name, 8);
	wire_put(out, tombstone->scope, 4);
	wire_put(out, tombstone->port, 2);
}

static int64_t removal_time(void)
{
	int64_t now = clock_now();

	return MAX(now, horizon);
}

/* Fills in all but the time, and adds the @name that it is of, unless it is a tag. */
static void describe(struct tombstone *tombstone, struct buf *name,
		     const struct removal *removal)
{
	bool is_prefix = removal->kind == PURGE_PREFIX;
	struct str path;
	size_t len;

	if (removal->kind == PURGE_TAG) {
		tombstone->kind = TOMBSTONE_TAG;
		tombstone->name = hash_of(removal->text);
		return;
	}
	tombstone->port = put_wide_origin(name, removal->text);
	path = key_path(removal->text);
	if (!is_prefix)
		http_put_wide_path(name, path);
	else if (path.len)
		is_prefix = http_put_wide_prefix(name, path);
	len = MIN(buf_len(name), PREFIX_MAX);

	if (is_prefix) {
		tombstone->kind = TOMBSTONE_PREFIX;
		tombstone->name = quick_hash_of(buf_str(name), len);
	} else {
		tombstone->kind = is_unconfirmed(removal->scope) ?
					  TOMBSTONE_UNCONFIRMED :
					  TOMBSTONE_URL;
		tombstone->name = hash_of(buf_str(name));
	}
	tombstone->scope = scope_hash_of(removal->scope);
}

/* After the journal has it: if that was frozen first, there is a relay. */
static void pass_on(enum removal_step step, const struct removal *removal,
		    struct receipt *receipt)
{
	removal_relay_fn *to = relay;

	if (to)
		to(step, removal, receipt);
}

void removals_note(const struct removal *removal, struct receipt *receipt)
{
	struct tombstone tombstone = {};
	DEFINE_BUF(name);
	DEFINE_BUF(rest);
	uint16_t length;
	bool is_prefix;
	size_t len;

	describe(&tombstone, &name, removal);
	is_prefix = tombstone.kind == TOMBSTONE_PREFIX;
	len = MIN(buf_len(&name), PREFIX_MAX);
	length = htobe16(len);
	if (is_prefix || tombstone.kind == TOMBSTONE_TAG)
		board_post_all();
	else
		board_post_url(buf_str(&name));

	/* The second time is later than any fetch that missed the first. */
	for (int i = 0; i < 2; i++) {
		tombstone.time = removal_time();
		if (is_prefix)
			time_raise(&prefix_times[len], tombstone.time);
		tombstones_add(&tombstone);
	}
	if (is_prefix)
		journal_add(journal, RECORD_PREFIX_LENGTH, prefix_times[len],
			    str_make(&length, 2), NULL);
	put_tombstone(&rest, &tombstone);
	journal_add(journal, RECORD_TOMBSTONE, tombstone.time, buf_str(&rest),
		    receipt);
	pass_on(REMOVAL_NOTE, removal, receipt);
}

void removals_note_unknown(struct receipt *receipt)
{
	time_raise(&unknown_time, removal_time());
	journal_add(journal, RECORD_UNKNOWN, unknown_time, STR(""), receipt);
	board_post_all();
	pass_on(REMOVAL_NOTE_UNKNOWN, &(struct removal){}, receipt);
}

void removals_relay(removal_relay_fn *to)
{
	relay = to;
}

void removals_watch(removal_watcher_fn *watcher)
{
	assert(!watch);
	watch = watcher;
}

void removals_announce(const struct removal *removal, struct receipt *receipt)
{
	/* A process that drains can no longer reach other caches. */
	if (watch && !board_is_heeded())
		watch(removal, receipt);
	pass_on(REMOVAL_ANNOUNCE, removal, receipt);
}

int64_t removals_horizon(void)
{
	return horizon;
}

void removals_set_lag(const struct removals_lag *lag)
{
	/* In this order, no reader finds a gap as one gives way to the next. */
	lag_perhaps = lag->perhaps ? MAX(lag->perhaps, horizon) : 0;
	lag_yes = lag->yes ? MAX(lag->yes, horizon) : 0;
	lag_expiry = lag->expiry;
}

static void save_tombstone(const struct tombstone *tombstone, bool is_floor,
			   void *out)
{
	DEFINE_BUF(rest);

	put_tombstone(&rest, tombstone);
	journal_put(out, is_floor ? RECORD_FLOOR : RECORD_TOMBSTONE,
		    tombstone->time, buf_str(&rest));
}

static void snapshot(struct buf *out)
{
	uint64_t lead = htobe64(clock_lead());

	journal_put(out, RECORD_KEY, removal_time(),
		    str_make(&hash_key, sizeof(hash_key)));
	journal_put(out, RECORD_UNKNOWN, unknown_time, STR(""));
	journal_put(out, RECORD_CLOCK, clock_now(), str_make(&lead, 8));
	for (size_t len = 0; len <= PREFIX_MAX; len++) {
		uint16_t length = htobe16(len);

		if (prefix_times[len])
			journal_put(out, RECORD_PREFIX_LENGTH,
				    prefix_times[len], str_make(&length, 2));
	}
	tombstones_walk(save_tombstone, out);
}

/* What was hashed under another key can't be found any more. */
static void take_key(struct str key)
{
	if (key.len != sizeof(hash_key) || !memcmp(key.p, &hash_key, key.len))
		return;
	for (int kind = 0; kind < TOMBSTONE_KINDS; kind++)
		time_raise(&unknown_time, tombstones_newest(kind));
	memcpy(&hash_key, key.p, key.len);
}

static void take_tombstone(struct wire in, int64_t time, bool is_floor)
{
	struct tombstone tombstone = { .time = time };

	tombstone.kind = wire_take(&in, 1);
	tombstone.name = wire_take(&in, 8);
	tombstone.scope = wire_take(&in, 4);
	tombstone.port = wire_take(&in, 2);
	if (in.is_bad || tombstone.kind >= TOMBSTONE_KINDS)
		time_raise(&unknown_time, time);
	else if (is_floor)
		tombstones_raise_floor(&tombstone);
	else
		tombstones_add(&tombstone);
}

static void replay(unsigned int kind, uint64_t number, struct wire in)
{
	int64_t time = (int64_t)(number & (INT64_MAX >> 1));
	int64_t now = clock_now();
	size_t len;

	/* With no copy left that the old clock dated, its times can go too. */
	if (store_history() == DISK_WAS_EMPTY)
		time = MIN(time, now);
	horizon = MAX(horizon, time);

	switch (kind) {
	case RECORD_KEY:
		take_key(in.rest);
		break;
	case RECORD_TOMBSTONE:
	case RECORD_FLOOR:
		take_tombstone(in, time, kind == RECORD_FLOOR);
		break;
	case RECORD_PREFIX_LENGTH:
		len = wire_take(&in, 2);
		time_raise(&prefix_times[MIN(len, PREFIX_MAX)], time);
		break;
	case RECORD_CLOCK:
		noted_lead = (int64_t)wire_take(&in, 8);
		break;
	default:
		time_raise(&unknown_time, time);
	}
}

/* Why removals may have been lost, or NULL. */
static const char *loss_of(enum journal_state state)
{
	if (state == JOURNAL_NEWER)
		return "a newer tpotd may have removed objects";
	if (state == JOURNAL_DAMAGED)
		return "the file of removals is damaged";
	if (state == JOURNAL_MISSING && store_history() == DISK_HAD_JOURNAL)
		return "the file of removals is missing";
	if (state == JOURNAL_CUT_OFF && store_disk_size())
		return "the machine went down before the file of removals was closed";
	return NULL;
}

bool removals_start(void)
{
	const char *loss;
	int64_t ahead;

	crypto_shorthash_keygen(hash_key.bytes);
	loss = loss_of(journal_read(FILE_NAME, replay));
	if (store_history() != DISK_WAS_EMPTY && noted_lead > 0 &&
	    noted_lead <= LEAD_MAX)
		clock_inherit(noted_lead);
	ahead = horizon - clock_now();
	if (ahead > 0) {
		/* Copies may have been stored for a beat after its last note. */
		horizon += NS_PER_S;
		log_line(
			"the clock is %" PRId64
			" s behind the cache directory, and until it catches up, a URL that was removed is not cached; if the clock is right, empty the directory",
			(int64_t)(ahead / NS_PER_S + 1));
	}
	if (loss) {
		log_line("%s, so each older copy is validated once", loss);
		removals_note_unknown(NULL);
	}
	journal = journal_open(FILE_NAME, snapshot);
	return journal;
}

static void note_clock(void)
{
	DEFINE_BUF(lead);

	noted_lead = clock_lead();
	wire_put(&lead, noted_lead, 8);
	journal_add(journal, RECORD_CLOCK, clock_now(), buf_str(&lead), NULL);
}

void removals_beat(void)
{
	static uint64_t writes;
	struct disk_stats disk;

	if (!store_get_disk_stats(&disk) ||
	    (disk.writes == writes && clock_lead() == noted_lead))
		return;
	writes = disk.writes;
	note_clock();
}

void removals_stop(void)
{
	note_clock();
	journal_close(journal);
	journal = NULL;
}
