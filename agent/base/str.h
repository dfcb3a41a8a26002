/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Borrowed runs of bytes. They are not NUL-terminated. */
#ifndef TPOT_BASE_STR_H
#define TPOT_BASE_STR_H

#include <string.h>

#include "base/util.h"

struct str {
	const char *p;
	size_t len;
};

#define STR(literal) ((struct str){ "" literal, sizeof(literal) - 1 })

static inline struct str str_make(const void *p, size_t len)
{
	return (struct str){ p, len };
}

static inline struct str str_from(const char *text)
{
	return str_make(text, strlen(text));
}

static inline struct str str_skip(struct str s, size_t n)
{
	return str_make(s.p + n, s.len - n);
}

static inline bool str_equal(struct str a, struct str b)
{
	return a.len == b.len && (!a.len || !memcmp(a.p, b.p, a.len));
}

static inline bool str_starts(struct str s, struct str prefix)
{
	return s.len >= prefix.len &&
	       str_equal(str_make(s.p, prefix.len), prefix);
}

static inline char ascii_lower(char c)
{
	return c >= 'A' && c <= 'Z' ? (char)(c + 'a' - 'A') : c;
}

static inline bool ascii_is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static inline bool ascii_is_alpha(char c)
{
	return ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z';
}

static inline bool ascii_is_blank(char c)
{
	return c == ' ' || c == '\t';
}

/* The value of a hexadecimal digit, or -1. */
static inline int ascii_hex(char c)
{
	if (ascii_is_digit(c))
		return c - '0';
	c = ascii_lower(c);
	return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

/* Is @c one of the characters of @set? NUL never is. */
static inline bool ascii_is_in(char c, const char *set)
{
	return c && strchr(set, c);
}

/* Equal but for the case of ASCII letters. */
bool str_same(struct str a, struct str b);

/* Takes @prefix, in either case, off @s. False if it is not there. */
bool str_take(struct str *s, struct str prefix);

static inline bool str_has(struct str s, struct str part)
{
	return memmem(s.p, s.len, part.p, part.len);
}

/* A host's name without the dot that may end it. */
static inline struct str str_without_dot(struct str name)
{
	return str_make(name.p,
			name.len - (name.len && name.p[name.len - 1] == '.'));
}

/* Without the spaces and tabs at either end. */
struct str str_trim(struct str s);

/* Returns what is before the first @c, and leaves what is after it in @rest. */
struct str str_cut(struct str *rest, char c);

/* Reads one or more digits and nothing else. Saturates at INT64_MAX. */
bool str_to_number(struct str s, uint64_t *number);

/* A keyed hash, so that nobody outside can make keys collide. */
uint64_t str_hash(struct str s);

#endif
