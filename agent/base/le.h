/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Little-endian numbers of up to 8 bytes. Both move *@at past the number. */
#ifndef TPOT_BASE_LE_H
#define TPOT_BASE_LE_H

#include <endian.h>
#include <stdint.h>
#include <string.h>

static inline void le_put(uint8_t **at, size_t size, uint64_t value)
{
	value = htole64(value);
	*at = mempcpy(*at, &value, size);
}

static inline uint64_t le_get(const uint8_t **at, size_t size)
{
	uint64_t value = 0;

	memcpy(&value, *at, size);
	*at += size;
	return le64toh(value);
}

#endif
