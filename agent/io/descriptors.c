// SPDX-License-Identifier: GPL-2.0-or-later
/* The lowest free number is given out, so it tells how many are in use. */
#include <limits.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <unistd.h>

#include "io/descriptors.h"

static atomic_int limit = INT_MAX;

unsigned int descriptors_review(void)
{
	struct rlimit files;

	if (!getrlimit(RLIMIT_NOFILE, &files))
		limit = (int)MIN(files.rlim_cur, INT_MAX);
	return limit;
}

static int lowest_free(void)
{
	int fd = eventfd(0, EFD_CLOEXEC);

	if (fd < 0)
		return INT_MAX;
	close(fd);
	return fd;
}

bool descriptors_are_short(void)
{
	return lowest_free() >= limit - limit / 8;
}

bool descriptors_allow_trip(void)
{
	return lowest_free() < limit - limit / 16;
}

bool descriptors_allow_client(int fd)
{
	return fd < limit - limit / 32;
}
