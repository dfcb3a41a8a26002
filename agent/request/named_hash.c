// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/named_hash.h"

#define HEX_LENGTH 64
#define NIX_LENGTH 52

static const char hex_digits[] = "0123456789abcdefABCDEF";
static const char nix_digits[] = "0123456789abcdfghijklmnpqrsvwxyz";

/* The last run of exactly @len of the @digits; empty if there is none. */
static struct str last_run(struct str text, const char *digits, size_t len)
{
	struct str found = STR("");
	size_t start = 0;

	for (size_t i = 0; i <= text.len; i++) {
		if (i < text.len && ascii_is_in(text.p[i], digits))
			continue;
		if (i - start == len)
			found = str_make(text.p + start, len);
		start = i + 1;
	}
	return found;
}

static bool read_hex(struct str text, uint8_t *bytes)
{
	for (size_t i = 0; i < text.len; i += 2) {
		int high = ascii_hex(text.p[i]), low = ascii_hex(text.p[i + 1]);

		if (high < 0 || low < 0)
			return false;
		bytes[i / 2] = high << 4 | low;
	}
	return text.len;
}

/* As in "/ab/cd/" and sixty more digits. */
static bool read_segments(struct str path, uint8_t *bytes)
{
	struct str first = STR(""), second = STR("");

	while (path.len) {
		struct str third = str_cut(&path, '/');

		if (first.len == 2 && second.len == 2 &&
		    third.len == HEX_LENGTH - 4 && read_hex(first, bytes) &&
		    read_hex(second, bytes + 1) && read_hex(third, bytes + 2))
			return true;
		first = second;
		second = third;
	}
	return false;
}

/* It is one number, most significant digit first, of little-endian bytes. */
static bool read_nix(struct str text, uint8_t *bytes)
{
	unsigned int bits = 0, count = 0;

	for (size_t i = text.len; i--;) {
		bits |= (strchr(nix_digits, text.p[i]) - nix_digits) << count;
		count += 5;
		if (count >= 8) {
			*bytes++ = bits & UINT8_MAX;
			bits >>= 8;
			count -= 8;
		}
	}
	return text.len && !bits;
}

void named_hash_find(struct named_hash *hash, enum config_digest kind,
		     struct str path)
{
	bool is_found = false;

	if (kind == CONFIG_DIGEST_SHA256)
		is_found = read_hex(last_run(path, hex_digits, HEX_LENGTH),
				    hash->bytes);
	else if (kind == CONFIG_DIGEST_BLAKE2B)
		is_found = read_segments(path, hash->bytes);
	else if (kind == CONFIG_DIGEST_SHA256_NIX)
		is_found = read_nix(last_run(path, nix_digits, NIX_LENGTH),
				    hash->bytes);
	hash->kind = is_found ? kind : CONFIG_DIGEST_NONE;
}
