// SPDX-License-Identifier: GPL-2.0
/*
 * Preloaded into an agent, it stands in for settings of the whole host. Memory
 * files are made in the tmpfs $SHMEM. The date is $CLOCK_SHIFT seconds off, and
 * ahead by as many more as the file $CLOCK_FILE has bytes.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int memfd_create(const char *name, unsigned int flags)
{
	const char *directory = getenv("SHMEM");

	if (!directory)
		return (int)syscall(SYS_memfd_create, name, flags);
	return open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
}

int clock_gettime(clockid_t id, struct timespec *time)
{
	const char *shift = getenv("CLOCK_SHIFT");
	const char *file = getenv("CLOCK_FILE");
	int err = (int)syscall(SYS_clock_gettime, id, time);
	struct stat st;

	if (err || (id != CLOCK_REALTIME && id != CLOCK_REALTIME_COARSE))
		return err;
	if (shift)
		time->tv_sec += strtol(shift, NULL, 10);
	if (file && !stat(file, &st))
		time->tv_sec += st.st_size;
	return 0;
}
