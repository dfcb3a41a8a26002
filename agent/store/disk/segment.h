/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * One file of records. Bodies are written once and never changed, so pages that
 * sendfile() has queued stay right whatever happens to the file afterwards.
 * Functions that return an int return 0 or -errno.
 */
#ifndef TPOT_DISK_SEGMENT_H
#define TPOT_DISK_SEGMENT_H

#include <stdatomic.h>
#include <sys/queue.h>

#include "format.h"

#define DISK_MAX_SEGMENT (1U << 30)

enum disk_segment_state {
	DISK_UNREAD, /* found at start-up, and not yet in the index */
	DISK_OPEN, /* taking records; its table is in memory */
	DISK_SEALED, /* its table is at the end of the file */
	DISK_UNSEALED, /* its table couldn't be written; it takes a scan */
};

/* Other threads than the writer use only @fd, @name.salt and @users. */
struct disk_segment {
	int fd;
	struct disk_name name;
	atomic_uint users;

	enum disk_segment_state state;
	struct disk_table table; /* while open */
	uint32_t end; /* of the records */
	uint32_t rows; /* in the table at the end of the file */
	bool unsynced; /* it has kills that a power cut could undo */

	TAILQ_ENTRY(disk_segment) link;
	unsigned int slot;
	bool dropped;
	bool stuck; /* dropped, but its file is still whole */
	uint64_t charge; /* its share of the size limit */
	uint32_t live_records; /* in the index */
	uint32_t live_bytes;
};

/* A record on its way to the disk. */
struct disk_draft {
	uint64_t hash;
	struct disk_header header;
	uint8_t *head; /* its header is filled in when it is written */
	const struct iovec *body;
	unsigned int body_count; /* at most DISK_MAX_IOVECS */
};

#define DISK_MAX_IOVECS 256

enum disk_opening {
	DISK_EXISTING,
	DISK_NEW,
	DISK_NAMELESS, /* new, and gone once it is closed */
};

/* Returns NULL with errno set. */
struct disk_segment *disk_segment_open(int dir, const struct disk_name *name,
				       enum disk_opening opening);
void disk_segment_free(struct disk_segment *segment);

/* -EBADMSG: the file ends early. With RWF_NOWAIT, any failure is -EAGAIN. */
int disk_segment_read(const struct disk_segment *segment, void *data,
		      size_t len, uint32_t offset, int flags);

/* On failure the segment is as it was, or else no longer open. */
int disk_segment_append(struct disk_segment *segment,
			const struct disk_draft *draft, struct disk_row *row);

/* Overwrites a record's header, and then marks its row. */
int disk_segment_kill(struct disk_segment *segment, uint32_t offset,
		      uint32_t size, uint32_t row);

/* Ends the file with @table. If that fails, the segment is left unsealed. */
int disk_segment_seal(struct disk_segment *segment,
		      const struct disk_table *table);

/*
 * These fill an empty @table, and leave it empty on failure. Reading one fails
 * with -EBADMSG if it is missing or damaged. For an unread segment, they also
 * find where the records end.
 */
int disk_segment_read_table(struct disk_segment *segment,
			    struct disk_table *table, bool with_labels);
int disk_segment_scan(struct disk_segment *segment, struct disk_table *table,
		      unsigned int *damaged);

#endif
