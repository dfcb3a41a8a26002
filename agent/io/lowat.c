// SPDX-License-Identifier: GPL-2.0-or-later
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdatomic.h>

#include "base/clock.h"
#include "io/lowat.h"
#include "io/socket.h"

#define MARK_COPIES (32 * KIB)
#define MARK_HIGH (2 * MIB)
#define HIGH_SOCKETS_MAX 128
/* A fast reader takes so many bytes in less than this time. */
#define SAMPLE_BYTES (4 * MIB)
#define SAMPLE_MS 200

static atomic_uint high_sockets;

static void set_mark(int fd, int bytes)
{
	socket_set_option(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, bytes);
}

static int low_mark(const struct lowat *lowat)
{
	return lowat->copied == MARK_COPIES ? MARK_COPIES : SOCKET_LOWAT;
}

/* Until the copies could reach their mark, they are not worth a system call. */
void lowat_expect(struct lowat *lowat, int fd, size_t len, bool are_copies)
{
	int before = low_mark(lowat);

	lowat->copied = are_copies ? MIN(lowat->copied + len, MARK_COPIES) : 0;
	if (low_mark(lowat) != before && !lowat->is_high)
		set_mark(fd, low_mark(lowat));
}

void lowat_end(struct lowat *lowat)
{
	if (lowat->is_high)
		high_sockets--;
	lowat->is_high = false;
}

static void raise_mark(struct lowat *lowat, int fd)
{
	if (high_sockets++ >= HIGH_SOCKETS_MAX) {
		high_sockets--;
		return;
	}
	lowat->is_high = true;
	set_mark(fd, MARK_HIGH);
}

void lowat_follow(struct lowat *lowat, int fd, size_t sent)
{
	uint32_t now;
	bool is_fast;

	if (lowat->sent + sent < SAMPLE_BYTES) {
		lowat->sent += sent;
		return;
	}
	now = clock_ticks();
	is_fast = now - lowat->since < SAMPLE_MS;
	lowat->since = now;
	lowat->sent = 0;

	if (is_fast && !lowat->is_high) {
		raise_mark(lowat, fd);
	} else if (!is_fast && lowat->is_high) {
		lowat_end(lowat);
		set_mark(fd, low_mark(lowat));
	}
}
