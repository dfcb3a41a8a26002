// SPDX-License-Identifier: GPL-2.0-or-later
#include "removal/board.h"

#include <errno.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/clock.h"
#include "io/socket.h"
#include "removal/tombstones.h"

#define SLOTS 16384

/* The latest removals, in clock_boot(), which is the same for every process. */
struct board {
	_Atomic int64_t all;
	_Atomic int64_t urls[SLOTS];
};

static struct board *_Atomic board;
static int board_fd = -1;
static _Atomic int64_t heeded_since;

int board_join(int fd)
{
	void *map = mmap(NULL, sizeof(struct board), PROT_READ | PROT_WRITE,
			 MAP_SHARED, fd, 0);

	if (map == MAP_FAILED)
		return socket_fail(fd);
	board_fd = fd;
	board = map;
	return 0;
}

int board_share(void)
{
	int fd;

	if (board)
		return board_fd;
	fd = memfd_create("tpot-removals", MFD_CLOEXEC);
	if (fd < 0)
		return -errno;
	if (ftruncate(fd, sizeof(struct board)))
		return socket_fail(fd);
	return board_join(fd) ?: fd;
}

static _Atomic int64_t *slot_of(struct str name)
{
	return &board->urls[XXH3_64bits(name.p, name.len) % SLOTS];
}

/* The second time is later than any fetch that missed the first. */
static void post(_Atomic int64_t *slot)
{
	for (int i = 0; i < 2; i++)
		time_raise(slot, clock_boot());
}

void board_post_url(struct str name)
{
	if (board)
		post(slot_of(name));
}

void board_post_all(void)
{
	if (board)
		post(&board->all);
}

void board_heed(void)
{
	heeded_since = clock_boot();
}

bool board_is_heeded(void)
{
	return atomic_load_explicit(&heeded_since, memory_order_acquire);
}

bool board_covers(struct str name, int64_t time)
{
	int64_t all = board->all, url = *slot_of(name), latest = MAX(all, url);
	int64_t boot = clock_boot();

	/* Read in this order, the clocks can only make the copy seem older. */
	return latest >= heeded_since && latest >= time + boot - clock_now();
}
