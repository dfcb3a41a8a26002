// SPDX-License-Identifier: GPL-2.0
/*
 * Preloaded into an agent, it stands in for settings of the whole host. Memory
 * files are made in the tmpfs $SHMEM, and the date is $CLOCK_SHIFT seconds off.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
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
	int err = (int)syscall(SYS_clock_gettime, id, time);

	if (!err && shift && id == CLOCK_REALTIME)
		time->tv_sec += strtol(shift, NULL, 10);
	return err;
}
