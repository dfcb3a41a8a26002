// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "checksum.h"
#include "segment.h"

#define SCAN_WINDOW (64 << 10)

struct disk_segment *disk_segment_open(int dir, const struct disk_name *name,
				       enum disk_opening opening)
{
	int flags = O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NOATIME;
	struct disk_segment *segment = calloc(1, sizeof(*segment));
	char text[DISK_NAME_MAX] = ".";

	if (!segment)
		return NULL;
	if (opening == DISK_NEW)
		flags |= O_CREAT | O_EXCL;
	if (opening == DISK_NAMELESS)
		flags |= O_TMPFILE;
	else
		disk_name_format(name, text);
	segment->fd = openat(dir, text, flags, 0600);
	if (segment->fd < 0 && errno == EPERM)
		segment->fd = openat(dir, text, flags & ~O_NOATIME, 0600);
	if (segment->fd < 0) {
		free(segment);
		return NULL;
	}
	segment->name = *name;
	segment->state = opening == DISK_EXISTING ? DISK_UNREAD : DISK_OPEN;
	return segment;
}

void disk_segment_free(struct disk_segment *segment)
{
	close(segment->fd);
	disk_table_free(&segment->table);
	free(segment);
}

int disk_segment_read(const struct disk_segment *segment, void *data,
		      size_t len, uint32_t offset, int flags)
{
	for (size_t done = 0; done < len;) {
		struct iovec rest = { (char *)data + done, len - done };
		ssize_t got = preadv2(segment->fd, &rest, 1,
				      (off_t)(offset + done), flags);

		if (got <= 0 && flags & RWF_NOWAIT)
			return -EAGAIN;
		if (!got)
			return -EBADMSG;
		if (got < 0 && errno != EINTR)
			return -errno;
		done += MAX(got, 0);
	}
	return 0;
}

/* Uses up @pieces. */
static int write_all(int fd, struct iovec *pieces, unsigned int count,
		     off_t offset)
{
	while (count) {
		ssize_t written = pwritev(fd, pieces, (int)count, offset);
		size_t done = MAX(written, 0);

		if (written < 0 && errno != EINTR)
			return -errno;
		offset += (off_t)done;
		for (; count && done >= pieces->iov_len; pieces++, count--)
			done -= pieces->iov_len;
		if (count) {
			pieces->iov_base = (char *)pieces->iov_base + done;
			pieces->iov_len -= done;
		}
	}
	return 0;
}

static int write_bytes(int fd, const void *data, size_t len, off_t offset)
{
	struct iovec piece = { (void *)data, len };

	return write_all(fd, &piece, 1, offset);
}

static int cut_at_end(const struct disk_segment *segment)
{
	return ftruncate(segment->fd, segment->end) ? -errno : 0;
}

int disk_segment_append(struct disk_segment *segment,
			const struct disk_draft *draft, struct disk_row *row)
{
	const struct disk_header *header = &draft->header;
	struct iovec pieces[1 + DISK_MAX_IOVECS];
	int err;

	assert(segment->table.count < DISK_MAX_ROWS);
	disk_header_encode(header, segment->name.salt, segment->end,
			   draft->head);
	pieces[0] = (struct iovec){ draft->head, disk_head_size(header) };
	memcpy(pieces + 1, draft->body, draft->body_count * sizeof(*pieces));
	err = write_all(segment->fd, pieces, 1 + draft->body_count,
			segment->end);
	if (err) {
		if (cut_at_end(segment))
			segment->state = DISK_UNSEALED;
		return err;
	}

	*row = (struct disk_row){
		.hash = draft->hash,
		.offset = segment->end,
		.size = disk_record_size(header),
		.is_object = header->flags & DISK_IS_OBJECT,
	};
	disk_table_add(&segment->table, row,
		       disk_head_labels(header, draft->head));
	segment->end += row->size;
	return 0;
}

int disk_segment_kill(struct disk_segment *segment, uint32_t offset,
		      uint32_t size, uint32_t row)
{
	struct disk_header dead = { .flags = DISK_IS_DEAD,
				    .body_len = size - DISK_HEADER_SIZE };
	off_t mark = (off_t)row * DISK_MARK_SIZE;
	uint8_t bytes[DISK_HEADER_SIZE];
	int err;

	disk_header_encode(&dead, segment->name.salt, offset, bytes);
	segment->unsynced = true;
	err = write_bytes(segment->fd, bytes, sizeof(bytes), offset);
	if (err)
		return err;

	/* The mark only keeps the record out of the next index; it may fail. */
	if (segment->state == DISK_OPEN)
		memcpy(segment->table.marks.data + mark, DISK_DEAD_MARK,
		       DISK_MARK_SIZE);
	else if (segment->state == DISK_SEALED)
		write_bytes(segment->fd, DISK_DEAD_MARK, DISK_MARK_SIZE,
			    segment->end +
				    (off_t)segment->rows * DISK_ROW_SIZE +
				    mark);
	return 0;
}

int disk_segment_seal(struct disk_segment *segment,
		      const struct disk_table *table)
{
	const struct disk_trailer trailer = {
		.count = table->count,
		.table_offset = segment->end,
		.labels_len = buf_len(&table->labels),
		.rows_sum =
			XXH3_64bits(table->rows.data, buf_len(&table->rows)),
		.labels_sum = XXH3_64bits(table->labels.data,
					  buf_len(&table->labels)),
	};
	uint8_t bytes[DISK_TRAILER_SIZE];
	struct iovec pieces[] = {
		{ table->rows.data, buf_len(&table->rows) },
		{ table->marks.data, buf_len(&table->marks) },
		{ table->labels.data, buf_len(&table->labels) },
		{ bytes, sizeof(bytes) },
	};
	int err = segment->state == DISK_OPEN ? 0 : cut_at_end(segment);

	disk_trailer_encode(&trailer, segment->name.salt,
			    segment->end + buf_len(&table->rows) +
				    buf_len(&table->marks) +
				    buf_len(&table->labels),
			    bytes);
	if (!err)
		err = write_all(segment->fd, pieces, 4, segment->end);
	if (err)
		cut_at_end(segment);
	segment->rows = table->count;
	segment->state = err ? DISK_UNSEALED : DISK_SEALED;
	return err;
}

/* Bytes past what any segment could hold are not looked at. */
static int file_size(const struct disk_segment *segment, uint32_t *size)
{
	struct stat st;

	if (fstat(segment->fd, &st))
		return -errno;
	*size = MIN(st.st_size, (off_t)DISK_MAX_SEGMENT + DISK_MAX_RECORD);
	return 0;
}

static int read_trailer(const struct disk_segment *segment,
			struct disk_trailer *trailer)
{
	uint8_t bytes[DISK_TRAILER_SIZE];
	uint32_t offset = 0;
	int err = file_size(segment, &offset);

	if (err || offset < sizeof(bytes))
		return err ? err : -EBADMSG;
	offset -= sizeof(bytes);
	err = disk_segment_read(segment, bytes, sizeof(bytes), offset, 0);
	if (!err &&
	    !disk_trailer_decode(bytes, segment->name.salt, offset, trailer))
		return -EBADMSG;
	return err;
}

/* Reads the next part of a table, and moves *@offset past it. */
static int read_part(const struct disk_segment *segment, struct buf *part,
		     size_t len, uint32_t *offset, const uint64_t *sum)
{
	int err = disk_segment_read(segment, buf_extend(part, len), len,
				    *offset, 0);

	if (err)
		return err;
	*offset += len;
	return sum && XXH3_64bits(part->data, len) != *sum ? -EBADMSG : 0;
}

int disk_segment_read_table(struct disk_segment *segment,
			    struct disk_table *table, bool with_labels)
{
	struct disk_trailer trailer;
	int err = read_trailer(segment, &trailer);
	uint32_t offset;
	size_t count;

	if (err)
		return err;
	offset = trailer.table_offset;
	count = trailer.count;
	err = read_part(segment, &table->rows, count * DISK_ROW_SIZE, &offset,
			&trailer.rows_sum);
	if (!err)
		err = read_part(segment, &table->marks, count * DISK_MARK_SIZE,
				&offset, NULL);
	if (!err && with_labels)
		err = read_part(segment, &table->labels, trailer.labels_len,
				&offset, &trailer.labels_sum);
	if (err) {
		disk_table_free(table);
		return err;
	}

	table->count = trailer.count;
	if (segment->state == DISK_UNREAD) {
		segment->end = trailer.table_offset;
		segment->rows = trailer.count;
		segment->state = DISK_SEALED;
	}
	return 0;
}

struct scan {
	const struct disk_segment *segment;
	uint32_t size;
	struct buf window;
	uint32_t window_offset;
	int err;
};

/* Returns @len bytes at @offset, which the file has, or NULL on an error. */
static const uint8_t *view(struct scan *scan, uint32_t offset, uint32_t len)
{
	struct buf *window = &scan->window;

	if (offset < scan->window_offset ||
	    offset + len > scan->window_offset + buf_len(window)) {
		len = MIN(MAX(len, SCAN_WINDOW), scan->size - offset);
		buf_consume(window, buf_len(window));
		scan->err = disk_segment_read(
			scan->segment, buf_extend(window, len), len, offset, 0);
		if (scan->err)
			return NULL;
		scan->window_offset = offset;
	}
	return (uint8_t *)window->data + (offset - scan->window_offset);
}

/* Moves *@offset to the next header that is valid and has all of its record. */
static bool find_record(struct scan *scan, uint32_t *offset,
			struct disk_header *header)
{
	for (; *offset + DISK_HEADER_SIZE <= scan->size; ++*offset) {
		const uint8_t *bytes = view(scan, *offset, DISK_HEADER_SIZE);

		if (!bytes)
			return false;
		if (bytes[0] == DISK_RECORD_MAGIC[0] &&
		    disk_header_decode(bytes, scan->segment->name.salt, *offset,
				       header))
			return disk_record_size(header) <= scan->size - *offset;
	}
	return false;
}

/* Returns false if the head is damaged. The body is checked when it is read. */
static bool list_record(struct scan *scan, uint32_t offset,
			const struct disk_header *header,
			struct disk_table *table)
{
	const uint8_t *head = view(scan, offset, disk_head_size(header));
	struct disk_row row = { 0, offset, disk_record_size(header),
				header->flags & DISK_IS_OBJECT };

	if (!head || disk_head_sum(header, head) != header->head_sum)
		return false;
	row.hash = disk_key_hash(disk_head_key(header, head));
	if (table->count < DISK_MAX_ROWS)
		disk_table_add(table, &row, disk_head_labels(header, head));
	else
		scan->err = -EBADMSG;
	return true;
}

int disk_segment_scan(struct disk_segment *segment, struct disk_table *table,
		      unsigned int *damaged)
{
	struct scan scan = { .segment = segment };
	struct disk_header header;
	uint32_t offset = 0, end = 0;

	scan.err = file_size(segment, &scan.size);
	while (!scan.err && find_record(&scan, &offset, &header)) {
		*damaged += offset != end;
		if (!(header.flags & DISK_IS_DEAD))
			*damaged += !list_record(&scan, offset, &header, table);
		offset += disk_record_size(&header);
		end = offset;
	}
	buf_free(&scan.window);
	if (scan.err)
		disk_table_free(table);
	else if (segment->state == DISK_UNREAD)
		segment->end = end;
	return scan.err;
}
