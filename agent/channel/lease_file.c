// SPDX-License-Identifier: GPL-2.0
#include "channel/lease_file.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "removal/state_file.h"
#include "spread/node.h"

uint32_t lease_file_read(void)
{
	char path[STATE_FILE_PATH_MAX];
	int fd = state_file_open("lease", path);
	uint64_t ms;

	if (fd < 0)
		return 0;
	ms = state_file_read(fd);
	close(fd);
	return ms > SPREAD_LEASE_MAX_MS ? 0 : ms;
}

void lease_file_write(uint32_t ms)
{
	char path[STATE_FILE_PATH_MAX];
	int fd = state_file_open("lease", path);

	if (fd < 0 || !state_file_write(fd, ms) || fdatasync(fd))
		log_line(
			"cannot write %s: %s; after a restart with a shorter [spread] lease, let the old one pass before publish --wait",
			path, strerror(errno));
	if (fd >= 0)
		close(fd);
}
