// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "io/buf.h"
#include "store/pages.h"

/*
 * Runs come in sizes that double from PAGES_MIN. Only the part that is written
 * takes memory. A run's number is its size class in the low bits, and above
 * them its offset in units of PAGES_MIN.
 */
#define CLASSES 6
#define CLASS_BITS 3
#define SPAN_MAX ((uint64_t)PAGES_MIN << (32 - CLASS_BITS))

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct buf free_runs[CLASSES]; /* stacks of numbers */
static uint64_t span;
static uint64_t unused; /* no run has started here or later */
static char *map;
static int fd = -1;

/* Punching out part of a huge page would zero it under a socket's feet. */
static bool has_small_pages(void)
{
	struct stat info;

	return !fstat(fd, &info) && (size_t)info.st_blksize <= PAGES_MIN;
}

void pages_start(uint64_t limit)
{
	/* At worst each class has once held all the memory, half empty. */
	span = MIN((limit + 64 * MIB) * 2 * CLASSES, SPAN_MAX);
	span = MIN(span, SIZE_MAX / 4);
	unused = PAGES_MAX;

	fd = memfd_create("tpot", MFD_CLOEXEC);
	if (fd >= 0 && has_small_pages() && !ftruncate(fd, (off_t)span)) {
		map = mmap(NULL, span, PROT_READ, MAP_SHARED, fd, 0);
		if (map != MAP_FAILED) {
			madvise(map, span, MADV_DONTDUMP);
			return;
		}
	}
	map = NULL;
	pages_stop();
}

void pages_stop(void)
{
	if (map)
		munmap(map, span);
	if (fd >= 0)
		close(fd);
	for (int i = 0; i < CLASSES; i++)
		buf_free(&free_runs[i]);
	map = NULL;
	fd = -1;
	span = 0;
}

uint32_t pages_alloc(size_t size)
{
	unsigned int order = 0;
	struct buf *stack;
	uint32_t run = 0;

	assert(size <= PAGES_MAX);
	while (PAGES_MIN << order < size)
		order++;
	stack = &free_runs[order];

	pthread_mutex_lock(&lock);
	if (buf_len(stack)) {
		stack->end -= sizeof(run);
		memcpy(&run, stack->data + stack->end, sizeof(run));
	} else if (unused + (PAGES_MIN << order) <= span) {
		run = unused / PAGES_MIN << CLASS_BITS | order;
		unused += PAGES_MIN << order;
	}
	pthread_mutex_unlock(&lock);
	return run;
}

void pages_free(uint32_t run)
{
	unsigned int order = run % BIT(CLASS_BITS);

	/* A run whose old pages may still be in place is never used again. */
	if (fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
		      pages_offset(run), (off_t)(PAGES_MIN << order)))
		return;
	pthread_mutex_lock(&lock);
	buf_add(&free_runs[order], str_make(&run, sizeof(run)));
	pthread_mutex_unlock(&lock);
}

bool pages_write(uint32_t run, size_t at, struct str data)
{
	return pwrite(fd, data.p, data.len, pages_offset(run) + (off_t)at) ==
	       (ssize_t)data.len;
}

const char *pages_data(uint32_t run)
{
	return map + pages_offset(run);
}

int pages_fd(void)
{
	return fd;
}

off_t pages_offset(uint32_t run)
{
	return (off_t)(run >> CLASS_BITS) * (off_t)PAGES_MIN;
}
