// SPDX-License-Identifier: GPL-2.0-or-later
#include <sodium.h>
#include <stdlib.h>

#include "base/str.h"

static unsigned char hash_key[crypto_shorthash_KEYBYTES];

bool str_same(struct str a, struct str b)
{
	if (a.len != b.len)
		return false;
	for (size_t i = 0; i < a.len; i++)
		if (ascii_lower(a.p[i]) != ascii_lower(b.p[i]))
			return false;
	return true;
}

bool str_take(struct str *s, struct str prefix)
{
	if (s->len < prefix.len ||
	    !str_same(str_make(s->p, prefix.len), prefix))
		return false;
	*s = str_skip(*s, prefix.len);
	return true;
}

struct str str_trim(struct str s)
{
	while (s.len && ascii_is_blank(s.p[0]))
		s = str_skip(s, 1);
	while (s.len && ascii_is_blank(s.p[s.len - 1]))
		s.len--;
	return s;
}

struct str str_cut(struct str *rest, char c)
{
	struct str first = *rest;
	const char *at;

	if (!first.len)
		return first;
	at = memchr(first.p, c, first.len);
	if (at)
		first.len = at - first.p;
	*rest = str_skip(*rest, first.len + !!at);
	return first;
}

bool str_to_number(struct str s, uint64_t *number)
{
	uint64_t value = 0;

	if (!s.len)
		return false;
	for (size_t i = 0; i < s.len; i++) {
		if (!ascii_is_digit(s.p[i]))
			return false;
		if (value >= INT64_MAX / 10)
			value = INT64_MAX;
		else
			value = value * 10 + (s.p[i] - '0');
	}
	*number = value;
	return true;
}

static __attribute__((constructor)) void choose_hash_key(void)
{
	if (sodium_init() < 0)
		abort();
	crypto_shorthash_keygen(hash_key);
}

uint64_t str_hash(struct str s)
{
	uint64_t hash;

	crypto_shorthash((unsigned char *)&hash,
			 (const unsigned char *)(s.len ? s.p : ""), s.len,
			 hash_key);
	return hash;
}
