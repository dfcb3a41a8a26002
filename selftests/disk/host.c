// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Preloaded into an agent, it stands in for settings of the whole host. Memory
 * files are made in the tmpfs $SHMEM. The date is $CLOCK_SHIFT seconds off, and
 * ahead by as many more as the file $CLOCK_FILE has bytes. While the file
 * $SLOW_CPU exists each recv() takes 20 ms of work, and while $SLOW_DISK does
 * each pwritev() takes 200 ms of waiting. The monotonic clocks are a second
 * ahead for each byte of the file $CLOCK_SKIP.
 */
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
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
	const char *skip = getenv("CLOCK_SKIP");
	int err = (int)syscall(SYS_clock_gettime, id, time);
	struct stat st;

	if (!err && (id == CLOCK_MONOTONIC || id == CLOCK_MONOTONIC_COARSE) &&
	    skip && !stat(skip, &st))
		time->tv_sec += st.st_size;
	if (err || (id != CLOCK_REALTIME && id != CLOCK_REALTIME_COARSE))
		return err;
	if (shift)
		time->tv_sec += strtol(shift, NULL, 10);
	if (file && !stat(file, &st))
		time->tv_sec += st.st_size;
	return 0;
}

static bool is_on(const char *name)
{
	const char *file = getenv(name);

	return file && !access(file, F_OK);
}

static double seconds(void)
{
	struct timespec now;

	syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

ssize_t recv(int fd, void *data, size_t len, int flags)
{
	double until = is_on("SLOW_CPU") ? seconds() + 0.02 : 0;

	while (seconds() < until)
		;
	return recvfrom(fd, data, len, flags, NULL, NULL);
}

ssize_t pwritev(int fd, const struct iovec *parts, int count, off_t offset)
{
	if (is_on("SLOW_DISK"))
		usleep(200000);
	return pwritev2(fd, parts, count, offset, 0);
}
