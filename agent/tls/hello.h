/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Reads a ClientHello without taking part in its handshake. */
#ifndef TPOT_TLS_HELLO_H
#define TPOT_TLS_HELLO_H

#include "base/str.h"

#define HELLO_MAX (64 * KIB) /* with its records' headers */
#define HELLO_NAME_MAX 253

/* What ALPN may name. */
enum protocol {
	PROTOCOL_NONE,
	PROTOCOL_HTTP_1_0,
	PROTOCOL_HTTP_1_1,
	PROTOCOL_HTTP_2,
	PROTOCOL_AGENT, /* HTTP/1.1 between two agents of a fleet */
	PROTOCOL_OTHER,
};

extern const struct str protocol_names[PROTOCOL_OTHER];

struct hello {
	/* In lower case, with no final dot. Empty if it has none that is sound. */
	char name[HELLO_NAME_MAX + 1];
	unsigned int protocols; /* a bit for each */
	bool is_outdated; /* it does not have TLS 1.2 */
	uint64_t fingerprint; /* the same for all hellos of one program */
};

enum hello_result {
	HELLO_MORE,
	HELLO_WHOLE,
	HELLO_OTHER, /* not TLS, malformed or too long */
};

/* Is it worth giving @data, which is not empty, to hello_read()? */
static inline bool hello_may_start(struct str data)
{
	return data.p[0] == 22;
}

/* @data is all that a connection has brought so far. */
enum hello_result hello_read(struct hello *hello, struct str data);

static inline bool hello_offers(const struct hello *hello,
				enum protocol protocol)
{
	return hello->protocols & BIT(protocol);
}

#endif
