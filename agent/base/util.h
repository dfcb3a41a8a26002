/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Small things that every layer uses. */
#ifndef TPOT_BASE_UTIL_H
#define TPOT_BASE_UTIL_H

#include <assert.h>
#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define BIT(n) (1ULL << (n))
#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

#ifndef __printf
#define __aligned(bytes) __attribute__((aligned(bytes)))
#define __printf(text, first) __attribute__((format(printf, text, first)))
#endif

/* Has @fn called with the variable's address when it goes out of scope. */
#define __cleanup(fn) __attribute__((cleanup(fn)))

/* Holds @mutex until the end of the block. */
#define guard_mutex(mutex)                                     \
	pthread_mutex_t *guarded UNUSED __cleanup(guard_end) = \
		guard_begin(mutex)

#define container_of(ptr, type, member) \
	((type *)((char *)(ptr) - (offsetof(type, member))))

/* For what is handed a callback's argument and has no use for it. */
#define UNUSED __attribute__((unused))

static inline pthread_mutex_t *guard_begin(pthread_mutex_t *mutex)
{
	pthread_mutex_lock(mutex);
	return mutex;
}

static inline void guard_end(pthread_mutex_t **mutex)
{
	pthread_mutex_unlock(*mutex);
}

#endif
