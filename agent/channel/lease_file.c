// SPDX-License-Identifier: GPL-2.0
#include "channel/lease_file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "io/log.h"
#include "proxy/settings.h"
#include "spread/node.h"

/* Always so many, so that one write replaces all of it. */
#define DIGITS 10

static int open_file(char path[PATH_MAX + 16], int flags)
{
	const struct config *config = proxy.config;

	if (config->cache.directory)
		snprintf(path, PATH_MAX + 16, "%s/lease",
			 config->cache.directory);
	else
		snprintf(path, PATH_MAX + 16, "%s.lease",
			 config->agent.control);
	return open(path, flags | O_CLOEXEC | O_NOFOLLOW, 0600);
}

uint32_t lease_file_read(void)
{
	char path[PATH_MAX + 16], text[DIGITS];
	int fd = open_file(path, O_RDONLY);
	uint64_t ms;

	if (fd < 0)
		return 0;
	if (read(fd, text, DIGITS) != DIGITS ||
	    !str_to_number(str_make(text, DIGITS), &ms) ||
	    ms > SPREAD_LEASE_MAX_MS)
		ms = 0;
	close(fd);
	return ms;
}

void lease_file_write(uint32_t ms)
{
	char path[PATH_MAX + 16];
	int fd = open_file(path, O_WRONLY | O_CREAT | O_DSYNC);

	if (fd < 0 || dprintf(fd, "%0*u\n", DIGITS, ms) < 0)
		log_line(
			"cannot write %s: %s; after a restart with a shorter [spread] lease, let the old one pass before publish --wait",
			path, strerror(errno));
	if (fd >= 0)
		close(fd);
}
