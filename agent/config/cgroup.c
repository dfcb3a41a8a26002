// SPDX-License-Identifier: GPL-2.0-or-later
#include "config/cgroup.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/str.h"

#define MOUNT "/sys/fs/cgroup"
#define NO_LIMIT UINT64_MAX
#define LINE_MAX_LEN 64

typedef uint64_t limit_fn(int folder);

static uint64_t lesser(uint64_t a, uint64_t b)
{
	return MIN(a, b);
}

/* Empty if it can't be read. */
static struct str read_file(int folder, const char *name, char *text,
			    size_t room)
{
	int fd = openat(folder, name, O_RDONLY | O_CLOEXEC);
	ssize_t len = fd < 0 ? 0 : read(fd, text, room);

	if (fd >= 0)
		close(fd);
	return str_make(text, MAX(len, 0));
}

/* "max" and "-1" are no numbers, and so no limits. */
static uint64_t read_number(int folder, const char *name, unsigned int index)
{
	char text[LINE_MAX_LEN];
	struct str rest = read_file(folder, name, text, sizeof(text));
	struct str line = str_cut(&rest, '\n');
	uint64_t number;

	while (index--)
		str_cut(&line, ' ');
	return str_to_number(str_cut(&line, ' '), &number) && number ? number :
								       NO_LIMIT;
}

static uint64_t read_cpus(int folder)
{
	uint64_t quota = lesser(read_number(folder, "cpu.max", 0),
				read_number(folder, "cpu.cfs_quota_us", 0));
	uint64_t period = lesser(read_number(folder, "cpu.max", 1),
				 read_number(folder, "cpu.cfs_period_us", 0));

	return quota == NO_LIMIT || period == NO_LIMIT ?
		       NO_LIMIT :
		       (quota + period - 1) / period;
}

static uint64_t read_memory(int folder)
{
	uint64_t limit = read_number(folder, "memory.limit_in_bytes", 0);

	limit = lesser(limit, read_number(folder, "memory.high", 0));
	return lesser(limit, read_number(folder, "memory.max", 0));
}

static bool lists(struct str controllers, struct str wanted)
{
	do {
		if (str_equal(str_cut(&controllers, ','), wanted))
			return true;
	} while (controllers.len);
	return false;
}

/* Each line is "ID:CONTROLLERS:PATH". Version 2 lists no controller. */
static struct str path_in(struct str groups, const char *controller)
{
	while (groups.len) {
		struct str line = str_cut(&groups, '\n');

		str_cut(&line, ':');
		if (lists(str_cut(&line, ':'), str_from(controller)))
			return line;
	}
	return STR("");
}

/* Every ancestor's holds too. A container may see its own group as the root. */
static uint64_t least_in(struct str groups, const char *controller,
			 limit_fn *read_limit)
{
	struct str path = path_in(groups, controller);
	uint64_t least = NO_LIMIT;
	char name[PATH_MAX];

	for (size_t len = 0; len <= path.len; len++) {
		int folder;

		if (len < path.len && path.p[len] != '/')
			continue;
		snprintf(name, sizeof(name), MOUNT "/%s%.*s", controller,
			 (int)len, path.p);
		folder = open(name, O_PATH | O_DIRECTORY | O_CLOEXEC);
		if (folder < 0)
			break;
		least = lesser(least, read_limit(folder));
		close(folder);
	}
	return least;
}

static uint64_t find_limit(const char *controller, limit_fn *read_limit)
{
	char text[2 * PATH_MAX];
	struct str groups =
		read_file(AT_FDCWD, "/proc/self/cgroup", text, sizeof(text));

	return lesser(least_in(groups, "", read_limit),
		      least_in(groups, controller, read_limit));
}

uint64_t cgroup_cpus(void)
{
	return find_limit("cpu", read_cpus);
}

uint64_t cgroup_memory(void)
{
	return find_limit("memory", read_memory);
}
