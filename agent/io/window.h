/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The receive buffer of a socket whose bytes are for someone else. The kernel
 * grows it to suit the bursts in which it is read, and never shrinks it, so it
 * may hold megabytes for a slow client. That is allowed until the sockets that
 * are left unread add up to WINDOWS_FREE. Past that, a buffer grows only while
 * its reader keeps up, and one whose reader is slow shrinks.
 */
#ifndef TPOT_IO_WINDOW_H
#define TPOT_IO_WINDOW_H

#include "base/str.h"

#define WINDOWS_FREE (16 * MIB)

/* It starts as zeroes. */
struct window {
	int64_t paused_at; /* 0 unless it has been left unread */
	int counted; /* its size, while it is paused */
	int free_size; /* what the kernel had made it; 0 unless it is held */
	uint32_t run; /* bytes for which the reader has kept up since */
	bool is_shrunk;
	bool is_ahead;
};

/* What comes is left in the socket for now. */
void window_pause(struct window *window, int fd);

/* Around each read. */
void window_resume(struct window *window, int fd);
void window_note_read(struct window *window, int fd, size_t len);

/* For a user that reads ahead: is nobody waiting for what it reads now? */
void window_set_ahead(struct window *window, int fd, bool is_ahead);

/* Leaves the buffer to the kernel again. Call it before the socket is closed. */
void window_reset(struct window *window, int fd);

static inline bool window_is_held(const struct window *window)
{
	return window->free_size;
}

#endif
