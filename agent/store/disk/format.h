/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The bytes in a segment file, as docs/internals/disk.md gives them. No I/O. */
#ifndef TPOT_DISK_FORMAT_H
#define TPOT_DISK_FORMAT_H

#include "base/buf.h"
#include "disk.h"

#define DISK_FORMAT_VERSION 1
#define DISK_RECORD_MAGIC "tpR1"
#define DISK_MAGIC_SIZE 4
#define DISK_HEADER_SIZE 48
#define DISK_ROW_SIZE 16
#define DISK_MARK_SIZE 4
#define DISK_DEAD_MARK "dead"
#define DISK_TRAILER_SIZE 40
#define DISK_NAME_MAX 64
#define DISK_PIECE_SIZE (32U << 10)

#define DISK_MAX_ROWS (1U << 18)
#define DISK_MAX_RECORD                                                      \
	(DISK_HEADER_SIZE + DISK_MAX_KEY + DISK_MAX_LABELS + DISK_MAX_META + \
	 DISK_MAX_BODY)

enum disk_queue {
	DISK_PROBATION,
	DISK_MAIN,
	DISK_QUEUES,
};

/* What a segment's file name says. Damage inside the file can't touch it. */
struct disk_name {
	uint64_t sequence;
	enum disk_queue queue;
	uint64_t salt;
	unsigned int version;
};

void disk_name_format(const struct disk_name *name, char text[DISK_NAME_MAX]);

/* False: the file is not ours. */
bool disk_name_parse(const char *text, struct disk_name *name);

enum disk_header_flags {
	DISK_IS_OBJECT = 1 << 0,
	DISK_IS_DEAD = 1 << 1,
	DISK_HAS_PIECE_SUMS = 1 << 2, /* at the end of its meta part */
};

/* The header, key, name, tags and meta make a record's head. The body follows. */
struct disk_header {
	uint16_t flags;
	uint16_t key_len;
	uint16_t name_len;
	uint16_t tags_len;
	uint32_t meta_len;
	uint32_t body_len;
	uint64_t head_sum;
	uint64_t body_sum;
};

/* A header is valid only at the @offset and under the @salt it was made for. */
void disk_header_encode(const struct disk_header *header, uint64_t salt,
			uint32_t offset, uint8_t bytes[DISK_HEADER_SIZE]);
bool disk_header_decode(const uint8_t bytes[DISK_HEADER_SIZE], uint64_t salt,
			uint32_t offset, struct disk_header *header);

static inline uint32_t disk_head_size(const struct disk_header *header)
{
	return DISK_HEADER_SIZE + header->key_len + header->name_len +
	       header->tags_len + header->meta_len;
}

/* The bytes that the sums of a body's pieces take. */
static inline uint32_t disk_piece_sums_size(const struct disk_header *header)
{
	if (!(header->flags & DISK_HAS_PIECE_SUMS))
		return 0;
	return (header->body_len + DISK_PIECE_SIZE - 1) / DISK_PIECE_SIZE *
	       sizeof(uint64_t);
}

static inline uint32_t disk_record_size(const struct disk_header *header)
{
	return disk_head_size(header) + header->body_len;
}

/* The parts of the @head that @header starts. */
uint64_t disk_head_sum(const struct disk_header *header, const uint8_t *head);
struct str disk_head_key(const struct disk_header *header, const uint8_t *head);
struct disk_labels disk_head_labels(const struct disk_header *header,
				    const uint8_t *head);

uint64_t disk_key_hash(struct str key);

struct disk_row {
	uint64_t hash;
	uint32_t offset;
	uint32_t size;
	bool is_object;
};

/* A segment's list of its records, in the three parts that end its file. */
struct disk_table {
	uint32_t count;
	struct buf rows;
	struct buf marks;
	struct buf labels;
};

/* The bytes that one record adds to a table. */
size_t disk_table_cost(const struct disk_header *header);

void disk_table_add(struct disk_table *table, const struct disk_row *row,
		    struct disk_labels labels);
struct disk_row disk_table_row(const struct disk_table *table, uint32_t index);
bool disk_table_is_dead(const struct disk_table *table, uint32_t index);

/* Reads each row's labels in turn; *@cursor starts at 0. */
struct disk_labels disk_table_next_labels(const struct disk_table *table,
					  size_t *cursor);
void disk_table_free(struct disk_table *table);

struct disk_trailer {
	uint32_t count;
	uint32_t table_offset;
	uint32_t labels_len;
	uint64_t rows_sum;
	uint64_t labels_sum;
};

void disk_trailer_encode(const struct disk_trailer *trailer, uint64_t salt,
			 uint32_t offset, uint8_t bytes[DISK_TRAILER_SIZE]);
bool disk_trailer_decode(const uint8_t bytes[DISK_TRAILER_SIZE], uint64_t salt,
			 uint32_t offset, struct disk_trailer *trailer);

#endif
