// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/redact.h"

#include <sodium.h>

/* The length of @text up to the first of @marks. */
static size_t span(struct str text, const char *marks)
{
	size_t len = 0;

	while (len < text.len && !ascii_is_in(text.p[len], marks))
		len++;
	return len;
}

static size_t up_to_last_at(struct str text)
{
	const char *at = memrchr(text.p, '@', text.len);

	return at ? at - text.p : 0;
}

/* A name can be a token, so it goes too. @rest is what follows a "//". */
static size_t userinfo_length(struct str rest)
{
	struct str port = str_make(rest.p, span(rest, "/?# "));
	size_t len = up_to_last_at(port);
	uint64_t number;

	if (len || str_starts(port, STR("[")))
		return len;
	str_cut(&port, ':');
	/* What is no port is a password that should have been escaped. */
	return port.len && !str_to_number(port, &number) ? up_to_last_at(rest) :
							   0;
}

/* For a word such as CONNECT's target. */
static size_t bare_userinfo_length(struct str rest)
{
	struct str word = str_make(rest.p, span(rest, " "));
	size_t len = up_to_last_at(word), name = span(word, ":/");

	if (name >= len || word.p[name] != ':' ||
	    str_starts(str_skip(word, name), STR("://")))
		return 0;
	return len;
}

struct str redact(struct str text, struct buf *room)
{
	size_t end = text.len ? up_to_last_at(text) : 0, copied = 0;

	if (!end)
		return text;
	buf_consume(room, buf_len(room));
	for (size_t i = 0; i < end; i++) {
		struct str rest = str_make(text.p + i, end + 1 - i);
		size_t len = 0;

		if (i >= 2 && text.p[i - 2] == '/' && text.p[i - 1] == '/' &&
		    (i == 2 || ascii_is_in(text.p[i - 3], ": =")))
			len = userinfo_length(rest);
		else if (!i || text.p[i - 1] == ' ')
			len = bare_userinfo_length(rest);
		if (!len)
			continue;
		buf_add(room, str_make(text.p + copied, i - copied));
		buf_add(room, STR("***"));
		i += len;
		copied = i;
	}
	buf_add(room, str_skip(text, copied));
	return buf_str(room);
}

static bool is_secret_name(struct str name)
{
	static const char *const whole[] = { "sig", "jwt", "verify", "policy" };
	static const char *const parts[] = { "signature",  "token",
					     "credential", "secret",
					     "password",   "hmac" };
	DEFINE_BUF(lower);

	buf_add_lower(&lower, name);
	for (size_t i = 0; i < ARRAY_SIZE(whole); i++)
		if (str_equal(buf_str(&lower), str_from(whole[i])))
			return true;
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		if (str_has(buf_str(&lower), str_from(parts[i])))
			return true;
	return false;
}

/* Takes @rest of a query up to the end of the next such value, and returns it. */
static struct str next_secret(struct str *rest)
{
	while (rest->len) {
		struct str value = str_make(rest->p, span(*rest, "& "));
		size_t len = value.len;

		if (is_secret_name(str_cut(&value, '=')) && value.len) {
			*rest = str_skip(*rest, len);
			return value;
		}
		*rest = str_skip(*rest, MIN(len + 1, rest->len));
	}
	return STR("");
}

bool url_looks_signed(struct str url)
{
	str_cut(&url, '?');
	return next_secret(&url).len;
}

struct str redact_signatures(struct str text, struct buf *room)
{
	struct str rest = text, secret;
	const char *copied = text.p;

	if (!url_looks_signed(text))
		return text;
	buf_consume(room, buf_len(room));
	str_cut(&rest, '?');
	while ((secret = next_secret(&rest)).len) {
		buf_add(room, str_make(copied, secret.p - copied));
		buf_add(room, STR("***"));
		copied = secret.p + secret.len;
	}
	buf_add(room, str_skip(text, copied - text.p));
	return buf_str(room);
}

void redact_put_hash(struct buf *out, struct str secret)
{
	unsigned char hash[crypto_generichash_BYTES_MIN];
	char text[2 * sizeof(hash) + 1];

	crypto_generichash(hash, sizeof(hash), (const unsigned char *)secret.p,
			   secret.len, NULL, 0);
	buf_add(out, str_from(sodium_bin2hex(text, sizeof(text), hash,
					     sizeof(hash))));
}
