// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <fcntl.h>
#include <linux/mman.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/buf.h"
#include "store/pages.h"

/*
 * Runs come in sizes that double from PAGES_MIN. Only the part that is written
 * takes memory. A run's number is its size class in the low bits, and above
 * them its offset in units of PAGES_MIN.
 */
#define CLASSES 7
#define CLASS_BITS 3
/* The last class is a huge page, which is handed out as two runs of this one. */
#define HUGE_CLASS (CLASSES - 1)
#define HALF_CLASS CLASSES
#define HUGE_SIZE (2 * PAGES_MAX)
/* Transfers may have so many of the largest, with little written in each. */
#define OPEN_RUNS 32768
#define SPAN_MAX ((uint64_t)PAGES_MIN << (32 - CLASS_BITS))

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct buf free_runs[CLASSES]; /* stacks of numbers */
static struct buf stranded; /* the numbers of freed halves */
static _Atomic uint64_t stranded_bytes;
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
		fcntl(fd, F_SETFL, O_NOATIME);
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
	buf_free(&stranded);
	map = NULL;
	fd = -1;
	span = 0;
}

static uint32_t run_at(uint64_t offset, unsigned int order)
{
	return offset / PAGES_MIN << CLASS_BITS | order;
}

static uint32_t pop(struct buf *stack)
{
	uint32_t run;

	stack->end -= sizeof(run);
	memcpy(&run, stack->data + stack->end, sizeof(run));
	return run;
}

static uint32_t take_run(unsigned int order)
{
	uint64_t size = PAGES_MIN << order;
	uint32_t run = 0;
	uint64_t start;

	guard_mutex(&lock);
	start = order == HUGE_CLASS ? roundup(unused, size) : unused;
	if (buf_len(&free_runs[order])) {
		run = pop(&free_runs[order]);
	} else if (start + size <= span) {
		run = run_at(start, order);
		unused = start + size;
	}
	return run;
}

uint32_t pages_alloc(size_t size)
{
	unsigned int order = 0;

	assert(size <= PAGES_MAX);
	while (PAGES_MIN << order < size)
		order++;
	return take_run(order);
}

/*
 * MADV_COLLAPSE works whatever shmem_enabled says, short of "deny". It needs an
 * aligned mapping that allows huge pages, and one page that is there already.
 */
static bool make_huge(off_t offset)
{
	char *room = mmap(NULL, 2 * HUGE_SIZE, PROT_NONE,
			  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	bool is_huge;
	char *page;

	if (room == MAP_FAILED)
		return false;
	page = room + (-(uintptr_t)room & (HUGE_SIZE - 1));
	is_huge = mmap(page, HUGE_SIZE, PROT_READ, MAP_SHARED | MAP_FIXED, fd,
		       offset) == page &&
		  fault_in(offset, 1) &&
		  !madvise(page, HUGE_SIZE, MADV_COLLAPSE);
	munmap(room, 2 * HUGE_SIZE);
	return is_huge;
}

bool pages_alloc_huge(uint32_t halves[2])
{
	uint32_t run = take_run(HUGE_CLASS);

	if (!run)
		return false;
	if (!make_huge(pages_offset(run))) {
		pages_free(run);
		return false;
	}
	halves[0] = run_at(pages_offset(run), HALF_CLASS);
	halves[1] = run_at(pages_offset(run) + PAGES_MAX, HALF_CLASS);
	return true;
}

bool pages_are_huge(uint32_t run)
{
	return run % BIT(CLASS_BITS) == HALF_CLASS;
}

uint64_t pages_stranded(void)
{
	return stranded_bytes;
}

/* Returns the whole page's run, or 0 if its other half is still in use. */
static uint32_t free_half(uint32_t half)
{
	uint64_t offset = pages_offset(half);
	uint32_t other = run_at(offset ^ PAGES_MAX, HALF_CLASS);
	uint32_t *halves, whole = 0;
	size_t at = 0, count;

	guard_mutex(&lock);
	halves = (uint32_t *)stranded.data;
	count = buf_len(&stranded) / sizeof(half);
	while (at < count && halves[at] != other)
		at++;
	if (at < count) {
		halves[at] = pop(&stranded);
		whole = run_at(offset - offset % HUGE_SIZE, HUGE_CLASS);
	} else {
		buf_add(&stranded, str_make(&half, sizeof(half)));
	}
	stranded_bytes = buf_len(&stranded) / sizeof(half) * PAGES_MAX;
	return whole;
}

void pages_free(uint32_t run)
{
	unsigned int order;

	if (pages_are_huge(run))
		run = free_half(run);
	if (!run)
		return;
	order = run % BIT(CLASS_BITS);

	/* A run whose old pages may still be in place is never used again. */
	if (fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
		      pages_offset(run), (off_t)(PAGES_MIN << order)))
		return;
	guard_mutex(&lock);
	buf_add(&free_runs[order], str_make(&run, sizeof(run)));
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
