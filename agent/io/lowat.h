/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * How much may wait in a socket beyond what is in flight: TCP_NOTSENT_LOWAT.
 * Left alone, each slow reader would hold megabytes of the memory that all TCP
 * on this host shares. But a low mark makes a fast reader cost a quarter more
 * CPU, so a limited number of those get a high one. Copies are memory of the
 * socket's own, unlike a file's pages, so for them the mark is lower still.
 */
#ifndef TPOT_IO_LOWAT_H
#define TPOT_IO_LOWAT_H

#include "base/util.h"

/* It starts zeroed, for a socket that has had socket_tune(). */
struct lowat {
	uint32_t since; /* clock_ticks(), when @sent was 0 */
	uint32_t sent : 31;
	uint32_t is_high : 1;
	uint32_t copied; /* since the last of a file's pages, up to a limit */
};

/* Notes that @fd is about to be given @len bytes. */
void lowat_expect(struct lowat *lowat, int fd, size_t len, bool are_copies);

/* Notes that @fd took @sent bytes, and moves its mark if its pace has changed. */
void lowat_follow(struct lowat *lowat, int fd, size_t sent);

/* Call it when the socket is closed or given up. */
void lowat_end(struct lowat *lowat);

#endif
