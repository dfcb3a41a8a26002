// SPDX-License-Identifier: GPL-2.0-or-later
#include "removal/state_file.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "request/settings.h"

/* Always so many, so that one write replaces all of it. */
#define DIGITS 20

static bool is_runtime_disowned;

void state_file_disown_runtime(void)
{
	is_runtime_disowned = true;
}

void state_file_runtime_path(const char *name, char path[STATE_FILE_PATH_MAX])
{
	path[0] = '\0';
	if (!is_runtime_disowned)
		snprintf(path, STATE_FILE_PATH_MAX, "%s.%s",
			 proxy.config->agent.control, name);
}

void state_file_lasting_path(const char *name, char path[STATE_FILE_PATH_MAX])
{
	const char *directory = proxy.config->cache.directory;

	/* systemd sets it. Of the agents on a host, one has the usual socket. */
	if (!directory && !proxy.config->agent.control_given &&
	    !is_runtime_disowned)
		directory = getenv("CACHE_DIRECTORY");
	if (directory)
		snprintf(path, STATE_FILE_PATH_MAX, "%s/%s", directory, name);
	else
		state_file_runtime_path(name, path);
}

bool state_file_has_place(void)
{
	return proxy.config->cache.directory || !is_runtime_disowned;
}

int state_file_open(const char *name, char path[STATE_FILE_PATH_MAX])
{
	const struct config *config = proxy.config;

	if (config->cache.directory)
		snprintf(path, STATE_FILE_PATH_MAX, "%s/%s",
			 config->cache.directory, name);
	else
		snprintf(path, STATE_FILE_PATH_MAX, "%s.%s",
			 config->agent.control, name);
	return open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
}

uint64_t state_file_read(int fd)
{
	char text[DIGITS + 1];
	ssize_t len = pread(fd, text, sizeof(text), 0);
	struct str line = str_make(text, MAX(len, 0));
	uint64_t number;

	return str_to_number(str_cut(&line, '\n'), &number) ? number : 0;
}

bool state_file_write(int fd, uint64_t number)
{
	char text[DIGITS + 2];

	snprintf(text, sizeof(text), "%0*" PRIu64 "\n", DIGITS, number);
	return pwrite(fd, text, DIGITS + 1, 0) == DIGITS + 1;
}
