// SPDX-License-Identifier: GPL-2.0-or-later

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/le.h"
#include "checksum.h"
#include "format.h"

#define TRAILER_MAGIC "tpT1"
#define CHECK_SIZE crypto_shorthash_siphash24_BYTES
#define ROW_IS_OBJECT (1U << 31)
#define LABEL_LENGTHS_SIZE 4

void disk_name_format(const struct disk_name *name, char text[DISK_NAME_MAX])
{
	snprintf(text, DISK_NAME_MAX,
		 "tpot-%016" PRIx64 "-%c-%016" PRIx64 ".v%u", name->sequence,
		 name->queue == DISK_MAIN ? 'm' : 'p', name->salt,
		 name->version);
}

bool disk_name_parse(const char *text, struct disk_name *name)
{
	static const char shortest[] =
		"tpot-0123456789abcdef-p-0123456789abcdef.v1";
	char again[DISK_NAME_MAX];

	if (strlen(text) < sizeof(shortest) - 1)
		return false;
	name->sequence = strtoull(text + 5, NULL, 16);
	name->queue = text[22] == 'm' ? DISK_MAIN : DISK_PROBATION;
	name->salt = strtoull(text + 24, NULL, 16);
	name->version = strtoul(text + 42, NULL, 10);
	disk_name_format(name, again);
	return !strcmp(text, again);
}

/*
 * The check that ends a header or a trailer. It is keyed because a scan of a
 * damaged file reads through bodies, where an origin may have put anything.
 */
static void make_check(const uint8_t *bytes, size_t size, uint64_t salt,
		       uint32_t offset, uint8_t check[CHECK_SIZE])
{
	uint8_t key[crypto_shorthash_siphash24_KEYBYTES], *at = key;

	le_put(&at, 8, salt);
	le_put(&at, 8, offset);
	crypto_shorthash_siphash24(check, bytes, size - CHECK_SIZE, key);
}

static bool passes_check(const uint8_t *bytes, size_t size, const char *magic,
			 uint64_t salt, uint32_t offset)
{
	uint8_t check[CHECK_SIZE];

	if (memcmp(bytes, magic, DISK_MAGIC_SIZE) != 0)
		return false;
	make_check(bytes, size, salt, offset, check);
	return !memcmp(check, bytes + size - CHECK_SIZE, CHECK_SIZE);
}

void disk_header_encode(const struct disk_header *header, uint64_t salt,
			uint32_t offset, uint8_t bytes[DISK_HEADER_SIZE])
{
	uint8_t *at = mempcpy(bytes, DISK_RECORD_MAGIC, DISK_MAGIC_SIZE);

	le_put(&at, 2, header->flags);
	le_put(&at, 2, header->key_len);
	le_put(&at, 2, header->name_len);
	le_put(&at, 2, header->tags_len);
	le_put(&at, 4, header->meta_len);
	le_put(&at, 4, header->body_len);
	le_put(&at, 4, 0);
	le_put(&at, 8, header->head_sum);
	le_put(&at, 8, header->body_sum);
	make_check(bytes, DISK_HEADER_SIZE, salt, offset, at);
}

bool disk_header_decode(const uint8_t bytes[DISK_HEADER_SIZE], uint64_t salt,
			uint32_t offset, struct disk_header *header)
{
	const uint8_t *at = bytes + DISK_MAGIC_SIZE;

	if (!passes_check(bytes, DISK_HEADER_SIZE, DISK_RECORD_MAGIC, salt,
			  offset))
		return false;
	header->flags = le_get(&at, 2);
	header->key_len = le_get(&at, 2);
	header->name_len = le_get(&at, 2);
	header->tags_len = le_get(&at, 2);
	header->meta_len = le_get(&at, 4);
	header->body_len = le_get(&at, 4);
	at += 4;
	header->head_sum = le_get(&at, 8);
	header->body_sum = le_get(&at, 8);
	return header->meta_len <= DISK_MAX_META &&
	       header->body_len <= DISK_MAX_RECORD - disk_head_size(header) &&
	       disk_piece_sums_size(header) <= header->meta_len;
}

uint64_t disk_head_sum(const struct disk_header *header, const uint8_t *head)
{
	return XXH3_64bits(head + DISK_HEADER_SIZE,
			   disk_head_size(header) - DISK_HEADER_SIZE);
}

struct str disk_head_key(const struct disk_header *header, const uint8_t *head)
{
	return str_make(head + DISK_HEADER_SIZE, header->key_len);
}

struct disk_labels disk_head_labels(const struct disk_header *header,
				    const uint8_t *head)
{
	const uint8_t *name = head + DISK_HEADER_SIZE + header->key_len;

	return (struct disk_labels){
		.name = str_make(name, header->name_len),
		.tags = str_make(name + header->name_len, header->tags_len),
	};
}

/* Cryptographic, so that nobody can pick a key that displaces another's. */
uint64_t disk_key_hash(struct str key)
{
	uint8_t digest[16];
	const uint8_t *at = digest;

	crypto_generichash_blake2b(digest, sizeof(digest),
				   (const uint8_t *)key.p, key.len, NULL, 0);
	return le_get(&at, 8);
}

size_t disk_table_cost(const struct disk_header *header)
{
	return DISK_ROW_SIZE + DISK_MARK_SIZE + LABEL_LENGTHS_SIZE +
	       header->name_len + header->tags_len;
}

void disk_table_add(struct disk_table *table, const struct disk_row *row,
		    struct disk_labels labels)
{
	uint8_t *at = buf_extend(&table->rows, DISK_ROW_SIZE);

	le_put(&at, 8, row->hash);
	le_put(&at, 4, row->offset);
	le_put(&at, 4, row->size | (row->is_object ? ROW_IS_OBJECT : 0));
	buf_extend(&table->marks, DISK_MARK_SIZE);

	at = buf_extend(&table->labels, LABEL_LENGTHS_SIZE);
	le_put(&at, 2, labels.name.len);
	le_put(&at, 2, labels.tags.len);
	buf_add(&table->labels, labels.name);
	buf_add(&table->labels, labels.tags);
	table->count++;
}

struct disk_row disk_table_row(const struct disk_table *table, uint32_t index)
{
	const uint8_t *at =
		(uint8_t *)table->rows.data + (size_t)index * DISK_ROW_SIZE;
	struct disk_row row;

	row.hash = le_get(&at, 8);
	row.offset = le_get(&at, 4);
	row.size = le_get(&at, 4);
	row.is_object = row.size & ROW_IS_OBJECT;
	row.size &= ~ROW_IS_OBJECT;
	return row;
}

/* Marks have no checksum: a damaged one reads as live, and the header decides. */
bool disk_table_is_dead(const struct disk_table *table, uint32_t index)
{
	return !memcmp(table->marks.data + (size_t)index * DISK_MARK_SIZE,
		       DISK_DEAD_MARK, DISK_MARK_SIZE);
}

struct disk_labels disk_table_next_labels(const struct disk_table *table,
					  size_t *cursor)
{
	const uint8_t *at = (uint8_t *)table->labels.data + *cursor;
	struct disk_labels labels = { { "", 0 }, { "", 0 } };
	size_t left = buf_len(&table->labels) - *cursor;
	size_t name_len, tags_len;

	if (left < LABEL_LENGTHS_SIZE)
		return labels;
	name_len = le_get(&at, 2);
	tags_len = le_get(&at, 2);
	if (name_len + tags_len > left - LABEL_LENGTHS_SIZE)
		return labels;
	labels.name = str_make(at, name_len);
	labels.tags = str_make(at + name_len, tags_len);
	*cursor += LABEL_LENGTHS_SIZE + name_len + tags_len;
	return labels;
}

void disk_table_free(struct disk_table *table)
{
	buf_free(&table->rows);
	buf_free(&table->marks);
	buf_free(&table->labels);
	table->count = 0;
}

void disk_trailer_encode(const struct disk_trailer *trailer, uint64_t salt,
			 uint32_t offset, uint8_t bytes[DISK_TRAILER_SIZE])
{
	uint8_t *at = mempcpy(bytes, TRAILER_MAGIC, DISK_MAGIC_SIZE);

	le_put(&at, 4, trailer->count);
	le_put(&at, 4, trailer->table_offset);
	le_put(&at, 4, trailer->labels_len);
	le_put(&at, 8, trailer->rows_sum);
	le_put(&at, 8, trailer->labels_sum);
	make_check(bytes, DISK_TRAILER_SIZE, salt, offset, at);
}

bool disk_trailer_decode(const uint8_t bytes[DISK_TRAILER_SIZE], uint64_t salt,
			 uint32_t offset, struct disk_trailer *trailer)
{
	const uint8_t *at = bytes + DISK_MAGIC_SIZE;
	uint64_t table_size;

	if (!passes_check(bytes, DISK_TRAILER_SIZE, TRAILER_MAGIC, salt,
			  offset))
		return false;
	trailer->count = le_get(&at, 4);
	trailer->table_offset = le_get(&at, 4);
	trailer->labels_len = le_get(&at, 4);
	trailer->rows_sum = le_get(&at, 8);
	trailer->labels_sum = le_get(&at, 8);
	table_size =
		(uint64_t)trailer->count * (DISK_ROW_SIZE + DISK_MARK_SIZE) +
		trailer->labels_len;
	return trailer->count <= DISK_MAX_ROWS &&
	       trailer->table_offset + table_size == offset;
}
