// SPDX-License-Identifier: GPL-2.0-or-later
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdatomic.h>
#include <sys/socket.h>

#include "base/clock.h"
#include "io/socket.h"
#include "io/window.h"

#define SLOW_MS 1000
#define SHRUNK_SIZE (64 * 1024)
/* With room for fewer, a sender waits for its persist timer. */
#define SEGMENTS_MIN 4
/* A reader that takes so much without a pause is fast again. */
#define FAST_RUN (256 * KIB)
/* SOCK_RCVBUF_LOCK, whose header can't be included beside the C library's. */
#define RCVBUF_LOCK 2

static _Atomic uint64_t paused_total;

/* Stops its growth. Before Linux 5.14 that could not be undone, and fails. */
static void hold(struct window *window, int fd)
{
	window->run = 0;
	if (!window_is_held(window) && paused_total > WINDOWS_FREE &&
	    socket_set_option(fd, SOL_SOCKET, SO_BUF_LOCK, RCVBUF_LOCK))
		window->free_size =
			socket_get_option(fd, SOL_SOCKET, SO_RCVBUF);
}

/* After a long pause the buffer is full, so no room on offer is taken back. */
static void shrink(struct window *window, int fd)
{
	int least =
		SEGMENTS_MIN * socket_get_option(fd, IPPROTO_TCP, TCP_MAXSEG);
	int size = MAX(SHRUNK_SIZE, least);

	/* The kernel doubles it. */
	window->is_shrunk =
		size < window->free_size &&
		socket_set_option(fd, SOL_SOCKET, SO_RCVBUF, size / 2);
}

static void release(struct window *window, int fd)
{
	socket_set_option(fd, SOL_SOCKET, SO_BUF_LOCK, 0);
	/*
	 * The kernel grows a buffer only for a reader that beats its own record.
	 * This makes room at once and, unlike SO_RCVBUF, beyond rmem_max.
	 */
	if (window->is_shrunk &&
	    socket_set_option(fd, SOL_SOCKET, SO_RCVLOWAT, window->free_size))
		socket_set_option(fd, SOL_SOCKET, SO_RCVLOWAT, 1);
	window->is_shrunk = false;
	window->free_size = 0;
}

void window_pause(struct window *window, int fd)
{
	if (window->paused_at)
		return;
	window->paused_at = clock_ticks();
	window->counted = window->free_size ?:
				  socket_get_option(fd, SOL_SOCKET, SO_RCVBUF);
	paused_total += window->counted;
	if (!window_is_held(window))
		hold(window, fd);
}

static void end_pause(struct window *window)
{
	paused_total -= window->counted;
	window->paused_at = 0;
}

void window_resume(struct window *window, int fd)
{
	if (!window->paused_at)
		return;
	if (clock_ticks() - window->paused_at >= SLOW_MS) {
		hold(window, fd);
		if (window_is_held(window) && !window->is_shrunk)
			shrink(window, fd);
	}
	end_pause(window);
}

void window_note_read(struct window *window, int fd, size_t len)
{
	if (!window_is_held(window) || window->is_ahead)
		return;
	window->run += len;
	if (window->run >= FAST_RUN)
		release(window, fd);
}

void window_set_ahead(struct window *window, int fd, bool is_ahead)
{
	window->is_ahead = is_ahead;
	if (is_ahead && !window_is_held(window))
		hold(window, fd);
}

void window_reset(struct window *window, int fd)
{
	if (window->paused_at)
		end_pause(window);
	if (window_is_held(window))
		release(window, fd);
	window->is_ahead = false;
}
