// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/ban.h"

#include <pthread.h>

#include "base/alloc.h"
#include "cache/object.h"
#include "store/disk/disk.h"

/* A fetch that is older than so many purges is taken to be hit by one. */
#define REMEMBERED 1024

static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
static struct ban bans[REMEMBERED];
static _Atomic uint64_t started;
static _Atomic uint64_t finished;

const struct ban *ban_begin(enum purge_kind kind, struct str text)
{
	char *copy = memcpy(must_alloc(text.len + 1), text.p, text.len);
	struct ban *ban = &bans[started % REMEMBERED];

	pthread_rwlock_wrlock(&lock);
	free((void *)ban->text.p);
	*ban = (struct ban){ kind, str_make(copy, text.len) };
	started++;
	pthread_rwlock_unlock(&lock);
	return ban;
}

void ban_end(void)
{
	finished++;
}

bool ban_covers(const struct ban *ban, const struct blob *record)
{
	const struct object *object = NULL;

	if (ban->kind == PURGE_PREFIX)
		return str_starts(blob_key(record), ban->text);
	while ((object = record_next(record, object)))
		if (disk_has_tag(object_part(object, PART_TAGS), ban->text))
			return true;
	return false;
}

uint64_t ban_count(void)
{
	return finished;
}

bool ban_has_hit(const struct blob *record, uint64_t since)
{
	bool is_hit;

	if (since == started)
		return false;
	pthread_rwlock_rdlock(&lock);
	is_hit = started - since > REMEMBERED;
	for (; !is_hit && since < started; since++)
		is_hit = ban_covers(&bans[since % REMEMBERED], record);
	pthread_rwlock_unlock(&lock);
	return is_hit;
}

void bans_free(void)
{
	for (int i = 0; i < REMEMBERED; i++) {
		free((void *)bans[i].text.p);
		bans[i] = (struct ban){};
	}
}
