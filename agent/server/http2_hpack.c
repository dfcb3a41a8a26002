// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/http2_hpack.h"

#include "server/http2_request.h"

#define STATIC_ENTRIES 61
#define STATIC_STATUS_200 8
/* What an entry adds to the table's size, besides its name and value. */
#define ENTRY_OVERHEAD 32
#define LINE_MAX_REMEMBERED 512

/* The first bits of each representation (RFC 7541 section 6). */
#define INDEXED 0x80
#define LITERAL_TO_INDEX 0x40
#define SIZE_UPDATE 0x20
#define LITERAL 0x00

void hpack_init(struct hpack *hpack)
{
	memset(hpack, 0, offsetof(struct hpack, text));
	hpack->limit = HPACK_TABLE_SIZE;
}

void hpack_limit(struct hpack *hpack, uint32_t size)
{
	hpack->limit = MIN(hpack->limit, size);
	hpack->owes_limit = true;
	hpack->count = 0;
}

/* RFC 7541 section 5.1. @mask has the bits of the first byte that it may use. */
static void put_integer(struct buf *out, uint8_t first, uint8_t mask,
			size_t number)
{
	buf_add_char(out, (char)(first | MIN(number, mask)));
	if (number < mask)
		return;
	for (number -= mask; number >= 0x80; number >>= 7)
		buf_add_char(out, (char)(number | 0x80));
	buf_add_char(out, (char)number);
}

static struct str line_at(const struct hpack *hpack, uint32_t at)
{
	return str_make(hpack->text + hpack->starts[at],
			hpack->starts[at + 1] - hpack->starts[at]);
}

static struct str first_line(struct str lines)
{
	const char *end = memchr(lines.p, '\n', lines.len);

	assert(end && end > lines.p && end[-1] == '\r');
	return str_make(lines.p, end + 1 - lines.p);
}

/* Returns where the first of @lines is remembered, or the count if it is not. */
static uint32_t find(const struct hpack *hpack, struct str lines)
{
	uint32_t at = hpack->next;
	struct str line;

	if (at < hpack->count && str_starts(lines, line_at(hpack, at)))
		return at;
	line = first_line(lines);
	at = 0;
	while (at < hpack->count && !str_equal(line, line_at(hpack, at)))
		at++;
	return at;
}

/* A line is longer than its name and value, so the client has room for these. */
static bool has_room(const struct hpack *hpack, size_t len)
{
	size_t end = hpack->starts[hpack->count] + len;

	return hpack->count < HPACK_LINES_MAX && end <= sizeof(hpack->text) &&
	       end + (size_t)(hpack->count + 1) * ENTRY_OVERHEAD <=
		       hpack->limit;
}

static bool remember(struct hpack *hpack, struct str line)
{
	uint16_t start;

	if (line.len > LINE_MAX_REMEMBERED ||
	    line.len + ENTRY_OVERHEAD > hpack->limit)
		return false;
	if (!has_room(hpack, line.len))
		hpack->count = 0;
	start = hpack->starts[hpack->count];
	memcpy(hpack->text + start, line.p, line.len);
	hpack->starts[++hpack->count] = start + line.len;
	return true;
}

static bool is_blank(char c)
{
	return (uint8_t)c <= ' ' || c == 0x7f;
}

/* A control byte becomes a space, since nghttp2's clients would fail the stream. */
static void put_value(struct buf *out, struct str value)
{
	char *to;

	while (value.len && is_blank(value.p[0]))
		value = str_skip(value, 1);
	while (value.len && is_blank(value.p[value.len - 1]))
		value.len--;
	put_integer(out, 0, 0x7f, value.len);
	to = buf_reserve(out, value.len);
	memcpy(to, value.p, value.len);
	for (size_t i = 0; i < value.len; i++)
		if (is_blank(to[i]) && to[i] != '\t')
			to[i] = ' ';
	out->end += value.len;
}

/* A cookie is kept out of the table, where its length could confirm a guess. */
static void put_literal(struct hpack *hpack, struct buf *out, struct str line)
{
	struct str value = str_make(line.p, line.len - strlen("\r\n"));
	struct str name = str_cut(&value, ':');
	bool is_indexed;

	if (http2_is_connection_field(name))
		return;
	is_indexed = !str_same(name, STR("set-cookie")) &&
		     remember(hpack, line);
	buf_add_char(out, is_indexed ? LITERAL_TO_INDEX : LITERAL);
	put_integer(out, 0, 0x7f, name.len);
	buf_add_lower(out, name);
	put_value(out, value);
}

static void put_status(struct buf *out, unsigned int status)
{
	if (status == 200) {
		buf_add_char(out, (char)(INDEXED | STATIC_STATUS_200));
		return;
	}
	assert(status >= 100 && status <= 999);
	buf_add_char(out, LITERAL | STATIC_STATUS_200);
	put_integer(out, 0, 0x7f, strlen("200"));
	buf_add_number(out, status);
}

void hpack_put(struct hpack *hpack, struct buf *out, unsigned int status,
	       struct str lines)
{
	if (hpack->owes_limit)
		put_integer(out, SIZE_UPDATE, 0x1f, hpack->limit);
	hpack->owes_limit = false;
	if (status)
		put_status(out, status);
	while (lines.len) {
		uint32_t at = find(hpack, lines);
		struct str line;

		if (at < hpack->count) {
			line = line_at(hpack, at);
			buf_add_char(out,
				     (char)(INDEXED | (STATIC_ENTRIES +
						       hpack->count - at)));
			hpack->next = at + 1;
		} else {
			line = first_line(lines);
			put_literal(hpack, out, line);
		}
		lines = str_skip(lines, line.len);
	}
}
