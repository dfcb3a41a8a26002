// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/answered.h"

#include <endian.h>
#include <sodium.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/clock.h"
#include "removal/state_file.h"
#include "request/settings.h"

#define PAGES 32
#define PAGE_SLOTS 2048
#define KEEP_DAYS 30 /* or the table would fill up, in time */

/* The day of the last answer, or 0. The file has the same, little-endian. */
static atomic_ushort days[PAGES * PAGE_SLOTS];
static atomic_uint unsaved; /* a bit for each page */

static uint16_t today(void)
{
	return MAX(clock_wall() / NS_PER_S / (24L * 60 * 60), 1);
}

/* Unlike str_hash(), the same in every process. */
static size_t slot_of(const union addr *addr)
{
	static const unsigned char key[crypto_shorthash_KEYBYTES];
	unsigned char hash[crypto_shorthash_BYTES];
	struct str bytes = addr_bytes(addr);

	crypto_shorthash(hash, (const unsigned char *)bytes.p, bytes.len, key);
	return (hash[0] << 8 | hash[1]) % ARRAY_SIZE(days);
}

void answered_add(const union addr *addr)
{
	size_t slot = slot_of(addr);
	uint16_t day = today();

	if (days[slot] == day)
		return;
	days[slot] = day;
	unsaved |= 1U << slot / PAGE_SLOTS;
}

bool answered_has(const union addr *addr)
{
	return days[slot_of(addr)];
}

static int open_file(void)
{
	char path[STATE_FILE_PATH_MAX];

	return proxy.config->cache.directory ?
		       state_file_open("answered", path) :
		       -1;
}

void answered_load(void)
{
	static bool is_loaded;
	int fd = is_loaded ? -1 : open_file();
	int oldest = MAX(today() - KEEP_DAYS, 1);
	uint16_t page[PAGE_SLOTS];

	is_loaded = true;
	if (fd < 0)
		return;
	for (size_t n = 0;
	     n < PAGES && read(fd, page, sizeof(page)) == sizeof(page); n++) {
		for (size_t i = 0; i < PAGE_SLOTS; i++) {
			if (le16toh(page[i]) >= oldest)
				days[n * PAGE_SLOTS + i] = le16toh(page[i]);
		}
	}
	close(fd);
}

/* What can't be written is only forgotten at a restart. */
void answered_save(void)
{
	unsigned int pages = atomic_exchange(&unsaved, 0);
	int fd = pages ? open_file() : -1;
	uint16_t page[PAGE_SLOTS];

	if (fd < 0)
		return;
	for (size_t n = 0; n < PAGES; n++) {
		if (!(pages & 1U << n))
			continue;
		for (size_t i = 0; i < PAGE_SLOTS; i++)
			page[i] = htole16(days[n * PAGE_SLOTS + i]);
		if (pwrite(fd, page, sizeof(page), (off_t)(n * sizeof(page))) <
		    0)
			break;
	}
	close(fd);
}
