// SPDX-License-Identifier: GPL-2.0-or-later
/* The formats are those of RFC 8446 sections 4.1.2 and 5.1, RFC 6066 and RFC 7301. */
#include "tls/hello.h"

#include "base/buf.h"

#define RECORD_HEADER 5
#define RECORD_MAX (16 * KIB)
#define RECORDS_MAX 2048
#define MESSAGE_HEADER 4
#define CLIENT_HELLO 1
#define RANDOM_SIZE 32
#define TLS_1_2 0x0303

enum extension {
	SERVER_NAME = 0,
	SUPPORTED_GROUPS = 10,
	SIGNATURE_ALGORITHMS = 13,
	ALPN = 16,
};

const struct str protocol_names[PROTOCOL_OTHER] = {
	[PROTOCOL_NONE] = { "", 0 },
	[PROTOCOL_HTTP_1_0] = { "http/1.0", 8 },
	[PROTOCOL_HTTP_1_1] = { "http/1.1", 8 },
	[PROTOCOL_HTTP_2] = { "h2", 2 },
	[PROTOCOL_AGENT] = { "tpot/1", 6 },
};

static bool take_bytes(struct str *from, size_t len, struct str *bytes)
{
	if (from->len < len)
		return false;
	*bytes = str_make(from->p, len);
	*from = str_skip(*from, len);
	return true;
}

static bool take_number(struct str *from, size_t width, size_t *number)
{
	struct str bytes;

	if (!take_bytes(from, width, &bytes))
		return false;
	*number = 0;
	for (size_t i = 0; i < width; i++)
		*number = *number << 8 | (uint8_t)bytes.p[i];
	return true;
}

/* A vector starts with its length, in @width bytes. */
static bool take_vector(struct str *from, size_t width, struct str *vector)
{
	size_t len;

	return take_number(from, width, &len) && take_bytes(from, len, vector);
}

/* The order of a list does not count, nor do RFC 8701's random values. */
static void add_to_fingerprint(struct hello *hello, struct str codes)
{
	size_t code;

	while (take_number(&codes, 2, &code))
		if ((code & 0x0f0f) != 0x0a0a)
			hello->fingerprint +=
				str_hash(str_make(&code, sizeof(code)));
}

static bool is_sound_name(struct str name)
{
	for (size_t i = 0; i < name.len; i++) {
		char c = name.p[i];

		if (!ascii_is_alpha(c) && !ascii_is_digit(c) &&
		    !ascii_is_in(c, "-_") &&
		    (c != '.' || !i || name.p[i - 1] == '.'))
			return false;
	}
	return name.len && name.len <= HELLO_NAME_MAX &&
	       name.p[name.len - 1] != '.';
}

static bool read_name(struct hello *hello, struct str data)
{
	struct str list, name;
	size_t type;

	if (!take_vector(&data, 2, &list) || !take_number(&list, 1, &type) ||
	    type || !take_vector(&list, 2, &name) || list.len || data.len)
		return false;
	if (name.len && name.p[name.len - 1] == '.')
		name.len--;
	if (is_sound_name(name))
		for (size_t i = 0; i < name.len; i++)
			hello->name[i] = ascii_lower(name.p[i]);
	return true;
}

static bool read_protocols(struct hello *hello, struct str data)
{
	struct str list, name;

	if (!take_vector(&data, 2, &list) || data.len)
		return false;
	while (take_vector(&list, 1, &name)) {
		enum protocol protocol = PROTOCOL_HTTP_1_0;

		while (protocol < PROTOCOL_OTHER &&
		       !str_equal(name, protocol_names[protocol]))
			protocol++;
		hello->protocols |= BIT(protocol);
	}
	hello->fingerprint += hello->protocols;
	return !list.len;
}

static bool read_extensions(struct hello *hello, struct str list)
{
	bool has_name = false;

	while (list.len) {
		struct str data, codes;
		size_t type;

		if (!take_number(&list, 2, &type) ||
		    !take_vector(&list, 2, &data))
			return false;
		if (type == SERVER_NAME &&
		    (has_name || !read_name(hello, data)))
			return false;
		if (type == ALPN && !read_protocols(hello, data))
			return false;
		if ((type == SUPPORTED_GROUPS ||
		     type == SIGNATURE_ALGORITHMS) &&
		    take_vector(&data, 2, &codes))
			add_to_fingerprint(hello, codes);
		has_name |= type == SERVER_NAME;
	}
	return true;
}

static bool read_body(struct hello *hello, struct str body)
{
	struct str unused, ciphers, extensions;
	size_t version;

	*hello = (struct hello){};
	if (!take_number(&body, 2, &version) ||
	    !take_bytes(&body, RANDOM_SIZE, &unused) ||
	    !take_vector(&body, 1, &unused) ||
	    !take_vector(&body, 2, &ciphers) || !take_vector(&body, 1, &unused))
		return false;
	hello->is_outdated = version < TLS_1_2;
	add_to_fingerprint(hello, ciphers);
	return !body.len || (take_vector(&body, 2, &extensions) && !body.len &&
			     read_extensions(hello, extensions));
}

static enum hello_result take_record(struct str *data, struct str *fragment)
{
	struct str header;
	size_t len;

	if ((data->len && !hello_may_start(*data)) ||
	    (data->len > 1 && data->p[1] != 3))
		return HELLO_OTHER;
	if (!take_bytes(data, RECORD_HEADER - 2, &header) ||
	    !take_number(data, 2, &len))
		return HELLO_MORE;
	if (!len || len > RECORD_MAX)
		return HELLO_OTHER;
	return take_bytes(data, len, fragment) ? HELLO_WHOLE : HELLO_MORE;
}

/* Finds the first message's size, with its header, and whether all of it is here. */
static enum hello_result measure(struct str data, size_t *size)
{
	uint32_t header = 0;
	size_t have = 0;

	for (unsigned int count = 0; count < RECORDS_MAX; count++) {
		struct str fragment;
		enum hello_result result = take_record(&data, &fragment);

		if (result != HELLO_WHOLE)
			return result;
		for (size_t i = 0;
		     i < fragment.len && have + i < MESSAGE_HEADER; i++)
			header = header << 8 | (uint8_t)fragment.p[i];
		have += fragment.len;
		if (have < MESSAGE_HEADER)
			continue;
		*size = MESSAGE_HEADER + (header & 0xffffff);
		if (header >> 24 != CLIENT_HELLO || *size > HELLO_MAX)
			return HELLO_OTHER;
		if (have >= *size)
			return HELLO_WHOLE;
	}
	return HELLO_OTHER;
}

enum hello_result hello_read(struct hello *hello, struct str data)
{
	enum hello_result result;
	struct str fragment;
	DEFINE_BUF(message);
	size_t size = 0;

	data.len = MIN(data.len, HELLO_MAX);
	result = measure(data, &size);
	if (result != HELLO_WHOLE)
		return data.len == HELLO_MAX ? HELLO_OTHER : result;
	while (buf_len(&message) < size &&
	       take_record(&data, &fragment) == HELLO_WHOLE)
		buf_add(&message, fragment);
	return read_body(hello, str_make(buf_str(&message).p + MESSAGE_HEADER,
					 size - MESSAGE_HEADER)) ?
		       HELLO_WHOLE :
		       HELLO_OTHER;
}
