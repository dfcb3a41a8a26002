// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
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
/* Transfers may have so many of the largest, with little written in each. */
#define OPEN_RUNS 32768
#define SPAN_MAX ((uint64_t)PAGES_MIN << (32 - CLASS_BITS))

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct buf free_runs[CLASSES]; /* stacks of numbers */
static uint64_t span;
static uint64_t unused; /* no run has started here or later */
static char *map;
static int fd = -1;
static size_t page_size;
static bool gave_huge_page;

/*
 * Punching out part of a huge page would zero it under a socket's feet. A write
 * gets the pages that the system's policy says, and that can change at any time.
 */
static bool may_get_huge_pages(void)
{
	struct stat info;

	return gave_huge_page || fstat(fd, &info) ||
	       info.st_blksize > (long)page_size;
}

/* A fault in our mapping gets small pages under every policy. */
static bool fault_in(size_t offset, size_t len)
{
	size_t start = offset - offset % page_size;

	return !madvise(map + start, offset + len - start, MADV_POPULATE_READ);
}

/* The policy for one size of page does not show in st_blksize. */
static bool probe(void)
{
	struct stat info;

	if (pwrite(fd, "", 1, 0) != 1 || fstat(fd, &info))
		return false;
	gave_huge_page = (size_t)info.st_blocks * 512 > page_size;
	if (ftruncate(fd, 0) || ftruncate(fd, (off_t)span))
		return false;
	return !may_get_huge_pages() || fault_in(0, 1);
}

void pages_start(uint64_t limit)
{
	/* At worst each class has once held all the memory, half empty. */
	span = MIN(limit * 2 * CLASSES + OPEN_RUNS * (uint64_t)PAGES_MAX,
		   SPAN_MAX);
	span = MIN(span, SIZE_MAX / 4);
	unused = PAGES_MAX;
	page_size = sysconf(_SC_PAGESIZE);

	fd = memfd_create("tpot", MFD_CLOEXEC);
	if (fd >= 0 && page_size <= PAGES_MIN && !ftruncate(fd, (off_t)span))
		map = mmap(NULL, span, PROT_READ, MAP_SHARED, fd, 0);
	if (map == MAP_FAILED)
		map = NULL;
	if (map) {
		madvise(map, span, MADV_DONTDUMP);
		/* A kernel with no huge pages does not know the advice. */
		if ((!madvise(map, span, MADV_NOHUGEPAGE) || errno == EINVAL) &&
		    probe())
			return;
	}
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
	off_t offset = pages_offset(run) + (off_t)at;

	if (may_get_huge_pages() && !fault_in(offset, data.len))
		return false;
	return pwrite(fd, data.p, data.len, offset) == (ssize_t)data.len;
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
