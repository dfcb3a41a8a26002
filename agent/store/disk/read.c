// SPDX-License-Identifier: GPL-2.0-or-later
/* Gets: finds a record, reads it, and checks all that is handed over. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "base/le.h"
#include "checksum.h"
#include "tier.h"

#define MIN_FILE_BODY DISK_PIECE_SIZE
#define MAX_QUICK_READ (256 << 10) /* on the caller's thread */
#define HEAD_GUESS 1024
#define VERIFY_CHUNK (64 << 10)
#define MAX_TRIES 4

#define TICK_MS 16
#define TRUST_MS 10000
/* A file that changed so lately is likely to again, which would void a check. */
#define RECENT_WRITE_MS 1000

struct value {
	struct disk_value public; /* first */
	struct disk_segment *segment; /* held while the body is in its file */
	uint64_t body_sum;
	const uint8_t *piece_sums; /* NULL if the record has none */
	uint32_t verified;
	uint32_t trusted_at; /* the last tick at which that check still stood */
	int quick_read_flags;
	bool goes_by_pieces;
	uint8_t *piece; /* holds the body from @piece_start to @piece_end */
	size_t piece_start;
	size_t piece_end;
	uint8_t bytes[];
};

/* One try at reading a record. */
struct reading {
	struct disk *disk;
	struct disk_entry entry;
	struct disk_segment *segment;
	bool quick;
	struct disk_header header;
	struct value *value;
	uint32_t have; /* bytes of the record in @value */
};

static int64_t to_ms(struct timespec time)
{
	return (int64_t)time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

/* The clock that files are stamped with. */
static int64_t now_ticks(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME_COARSE, &now);
	return to_ms(now) / TICK_MS;
}

/*
 * By when the last write to the file had ended. One may still be under way when
 * it is stamped, and some file systems stamp whole seconds.
 */
static int64_t written_by_ms(const struct disk_segment *segment)
{
	struct stat st;

	if (fstat(segment->fd, &st))
		return INT64_MAX;
	return to_ms(st.st_ctim) + (st.st_ctim.tv_nsec ? TICK_MS : 2000);
}

static bool is_recently_written(const struct disk_segment *segment)
{
	return written_by_ms(segment) > now_ticks() * TICK_MS - RECENT_WRITE_MS;
}

/*
 * A body that passed its checksum needs no other while its pages can be taken
 * to be the same: it passed lately, and nobody has written to the file since.
 */
static bool is_trusted(struct value *value)
{
	int64_t now = now_ticks();
	uint32_t age = (uint32_t)now - value->verified;

	if (!value->verified || age > TRUST_MS / TICK_MS)
		return false;
	if (value->trusted_at != (uint32_t)now &&
	    written_by_ms(value->segment) >= (now - age) * TICK_MS)
		return false;
	value->trusted_at = now;
	return true;
}

/* Also brings the body into the page cache, so that sendfile() won't wait. */
static int verify(struct value *value, int read_flags)
{
	size_t len = value->public.body_len;
	uint32_t began = now_ticks();
	uint8_t chunk[VERIFY_CHUNK];
	XXH3_state_t state;

	XXH3_INITSTATE(&state);
	XXH3_64bits_reset(&state);
	for (size_t at = 0; at < len; at += sizeof(chunk)) {
		size_t part = MIN(len - at, sizeof(chunk));
		int err = disk_segment_read(value->segment, chunk, part,
					    value->public.offset + at,
					    read_flags);

		if (err)
			return err;
		XXH3_64bits_update(&state, chunk, part);
	}
	if (XXH3_64bits_digest(&state) != value->body_sum)
		return -EBADMSG;
	value->verified = began;
	value->trusted_at = began;
	return 0;
}

/* Makes the piece that has byte @at the value's. */
static bool load_piece(struct value *value, size_t at)
{
	size_t index = at / DISK_PIECE_SIZE, start = index * DISK_PIECE_SIZE;
	size_t len = MIN(value->public.body_len - start, DISK_PIECE_SIZE);
	const uint8_t *sum = value->piece_sums + index * 8;

	if (at >= value->piece_start && at < value->piece_end)
		return true;
	value->piece_end = 0;
	if (!value->piece)
		value->piece = malloc(DISK_PIECE_SIZE);
	if (!value->piece ||
	    disk_segment_read(value->segment, value->piece, len,
			      value->public.offset + start,
			      value->quick_read_flags) ||
	    XXH3_64bits(value->piece, len) != le_get(&sum, 8))
		return false;
	value->piece_start = start;
	value->piece_end = start + len;
	return true;
}

/* It looks at the file, not the index, so a removal doesn't cut a send short. */
bool disk_value_part(struct disk_value *public, size_t at, bool has_waited,
		     struct span *part)
{
	struct value *value = (struct value *)public;

	*part = (struct span){ .len = public->body_len - at, .fd = -1 };
	if (public->body) {
		part->data = (const char *)public->body + at;
		return true;
	}
	if (has_waited && !value->goes_by_pieces && !is_trusted(value)) {
		if (value->piece_sums)
			value->goes_by_pieces = true;
		else if (verify(value, value->quick_read_flags))
			return false;
	}
	if (!value->goes_by_pieces) {
		part->fd = public->fd;
		part->offset = public->offset + (off_t)at;
		return true;
	}
	if (!load_piece(value, at))
		return false;
	part->data = (char *)value->piece + (at - value->piece_start);
	part->len = value->piece_end - at;
	return true;
}

void disk_value_release(struct disk_value *value)
{
	struct value *whole = (struct value *)value;

	if (!whole)
		return;
	if (whole->segment)
		whole->segment->users--;
	free(whole->piece);
	free(whole);
}

static int read_at(const struct reading *r, void *data, uint32_t len,
		   uint32_t skip)
{
	return disk_segment_read(r->segment, data, len, r->entry.offset + skip,
				 r->quick ? r->disk->quick_read_flags : 0);
}

/* Brings the record's first @len bytes into the value. */
static int read_up_to(struct reading *r, uint32_t len)
{
	uint32_t had = r->have;
	struct value *value;

	if (len <= had)
		return 0;
	if (r->quick && len > MAX_QUICK_READ)
		return -EAGAIN;
	value = realloc(r->value, sizeof(*value) + len);
	if (!value)
		return -ENOMEM;
	r->value = value;
	r->have = len;
	return read_at(r, value->bytes + had, len - had, had);
}

/* -ESTALE: it has been killed. -ENOENT: it is another key with that hash. */
static int read_head(struct reading *r, const struct disk_op *op)
{
	uint32_t size = r->entry.size;
	bool whole = !op->flags ||
		     (op->flags == DISK_GET_FILE && size < MIN_FILE_BODY);
	int err;

	err = read_up_to(r, whole ? size : MIN(size, HEAD_GUESS));
	if (err)
		return err;
	if (!disk_header_decode(r->value->bytes, r->segment->name.salt,
				r->entry.offset, &r->header) ||
	    disk_record_size(&r->header) != size)
		return -EBADMSG;
	if (r->header.flags & DISK_IS_DEAD)
		return -ESTALE;

	err = read_up_to(r, disk_head_size(&r->header));
	if (err)
		return err;
	if (disk_head_sum(&r->header, r->value->bytes) != r->header.head_sum)
		return -EBADMSG;
	if (op->is_by_hash)
		return 0;
	return str_equal(disk_head_key(&r->header, r->value->bytes), op->key) ?
		       0 :
		       -ENOENT;
}

static int copy_body(struct reading *r)
{
	int err = read_up_to(r, r->entry.size);

	if (!err && XXH3_64bits(r->value->bytes + disk_head_size(&r->header),
				r->header.body_len) != r->header.body_sum)
		return -EBADMSG;
	return err;
}

static bool is_same(const struct disk_entry *entry, const struct reading *r)
{
	return disk_entry_is_at(entry, r->entry.slot, r->entry.offset);
}

static int verify_body_in_file(struct reading *r, bool is_lazy)
{
	struct value *value = r->value;
	struct disk_entry *entry;
	int err;

	if (is_trusted(value))
		return 0;
	value->goes_by_pieces = is_lazy && value->piece_sums &&
				is_recently_written(r->segment);
	if (value->goes_by_pieces)
		return 0;
	if (r->quick && r->header.body_len > MAX_QUICK_READ)
		return -EAGAIN;
	err = verify(value, r->quick ? value->quick_read_flags : 0);
	if (err)
		return err;

	entry = disk_index_lock(&r->disk->index, r->entry.hash);
	if (is_same(entry, r))
		entry->verified = value->verified;
	disk_index_unlock(&r->disk->index, r->entry.hash);
	return 0;
}

static int read_body(struct reading *r, unsigned int flags)
{
	uint32_t head_size = disk_head_size(&r->header);
	uint32_t sums_size = disk_piece_sums_size(&r->header);
	bool wanted = !(flags & DISK_GET_META);
	bool in_file = wanted && flags & DISK_GET_FILE &&
		       r->header.body_len >= MIN_FILE_BODY;
	int err = wanted && !in_file ? copy_body(r) : 0;
	struct value *value = r->value;

	if (err)
		return err;
	memset(value, 0, offsetof(struct value, bytes));
	value->public = (struct disk_value){
		.key = disk_head_key(&r->header, value->bytes),
		.meta = str_make(value->bytes + head_size - r->header.meta_len,
				 r->header.meta_len - sums_size),
		.body_len = r->header.body_len,
		.body = wanted && !in_file ? value->bytes + head_size : NULL,
		.fd = in_file ? r->segment->fd : -1,
		.offset = in_file ? (off_t)r->entry.offset + head_size : 0,
	};
	value->segment = in_file ? r->segment : NULL;
	if (!in_file)
		return 0;

	value->body_sum = r->header.body_sum;
	if (sums_size)
		value->piece_sums = value->bytes + head_size - sums_size;
	value->verified = r->entry.verified;
	value->quick_read_flags = r->disk->quick_read_flags;
	err = verify_body_in_file(r, flags & DISK_GET_LAZY);
	if (!err)
		r->segment->users++;
	return err;
}

/* Finds the record, and holds its segment. */
static bool locate(struct reading *r, uint64_t hash, bool is_use)
{
	struct disk_entry *entry = disk_index_lock(&r->disk->index, hash);

	if (entry && !entry->is_bad) {
		if (is_use && entry->uses < DISK_MAX_USES)
			entry->uses++;
		r->entry = *entry;
		r->segment = r->disk->log.by_slot[entry->slot];
		r->segment->users++;
	}
	disk_index_unlock(&r->disk->index, hash);
	return r->segment;
}

/*
 * A purge that was in line when the get began is either in line still, or has
 * taken the record out of the index.
 */
static int check_purges(const struct reading *r)
{
	struct disk_entry now;

	if (disk_pending_purge_matches(
		    r->disk, disk_head_labels(&r->header, r->value->bytes)))
		return -ENOENT;
	if (disk_index_get(&r->disk->index, r->entry.hash, &now) &&
	    is_same(&now, r))
		return 0;
	return -EINTR;
}

/* Has a record that failed removed, unless the writer just moved or ended it. */
static void discard_damaged(const struct reading *r, int err)
{
	struct disk *disk = r->disk;
	uint64_t hash = r->entry.hash;
	struct disk_entry *entry;
	bool first;

	if (disk_last_pending(disk, hash) != DISK_OP_GET)
		return;
	entry = disk_index_lock(&disk->index, hash);
	first = is_same(entry, r) && !entry->is_bad;
	if (first)
		entry->is_bad = true;
	disk_index_unlock(&disk->index, hash);
	if (!first)
		return;
	if (err != -ESTALE)
		disk_log_count_error(disk, err);
	disk_discard(disk, hash);
}

/* As disk_read(), or -EINTR to try again. */
static int try_read(struct disk *disk, struct disk_op *op,
		    enum disk_reader reader)
{
	struct reading r = { .disk = disk, .quick = reader == DISK_BY_CALLER };
	bool purging = false;
	int err;

	/* The writer has done all that was in line before this get. */
	if (reader != DISK_BY_WRITER) {
		enum disk_op_kind last = disk_last_pending(disk, op->hash);

		if (last != DISK_OP_GET)
			return last == DISK_OP_PUT ? -EAGAIN : -ENOENT;
		purging = disk->queues.purges.count;
	}
	if (!locate(&r, op->hash,
		    reader != DISK_BY_READER && !(op->flags & DISK_GET_UNSEEN)))
		return -ENOENT;

	err = read_head(&r, op);
	if (!err && purging)
		err = check_purges(&r);
	if (!err)
		err = read_body(&r, op->flags);
	if (err && err != -EAGAIN && err != -ENOENT && err != -EINTR &&
	    err != -ENOMEM) {
		discard_damaged(&r, err);
		err = -EINTR;
	}
	r.segment->users--;
	if (err)
		free(r.value);
	else
		op->value = &r.value->public;
	return err;
}

int disk_read(struct disk *disk, struct disk_op *op, enum disk_reader reader)
{
	int err = -EINTR;

	for (int tries = 0; tries < MAX_TRIES && err == -EINTR; tries++)
		err = try_read(disk, op, reader);
	if (err == -EAGAIN && reader != DISK_BY_WRITER)
		return err;
	if (err)
		disk->counters.misses += !op->is_by_hash;
	else
		disk->counters.hits += !op->is_by_hash;
	return err ? -ENOENT : 0;
}
