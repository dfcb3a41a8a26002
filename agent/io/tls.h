/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * TLS records on a non-blocking socket. tls/ starts it, as a client or a server,
 * and says whom to believe. Failures are negative errnos.
 */
#ifndef TPOT_IO_TLS_H
#define TPOT_IO_TLS_H

#include <sys/types.h>

#include "io/socket.h"

#define TLS_RECORD_MAX (16 * KIB)

struct ssl_ctx_st;
struct tls;

/* What the peer has proved, if that may stop being true while it is connected. */
struct tls_guard {
	bool (*holds)(struct tls_guard *guard);
	void (*free)(struct tls_guard *guard);
};

/* It is the start of a block from malloc(), whose rest is its role's. */
struct tls {
	struct ssl_st *ssl; /* its app data is this struct */
	int (*handshake)(struct tls *tls); /* see conn_handshake() */
	struct tls_guard *guard; /* or NULL */
	struct buf ahead; /* read from the socket before TLS began */
	int fd;
	int error; /* that has ended its input */
	unsigned int receives_left; /* in this call */
	bool has_ended;
	bool is_at_eof;
	bool is_drained; /* the last receive emptied the socket */
	bool has_more; /* to send, right after this record */
};

/* Sets what all our contexts have in common. False if OpenSSL refuses. */
bool tls_prepare_context(struct ssl_ctx_st *context);

/* Borrows @fd. @tls starts as zeroes, and is to be freed even if this fails. */
bool tls_init(struct tls *tls, struct ssl_ctx_st *context, int fd);
/* NULL is allowed. */
void tls_free(struct tls *tls);

/*
 * For a role's handshake. Returns 0 once OpenSSL's is over, -EAGAIN, -EKEYREJECTED
 * if we refuse the peer's certificate, -ECONNRESET if it has gone without a word,
 * or -EPROTO.
 */
int tls_shake(struct tls *tls);
/* Then takes any messages that are not data. Returns -EAGAIN unless it has ended. */
int tls_take_messages(struct tls *tls);

/*
 * As socket_read() and socket_send(). A read may pass @most by two records, as it
 * leaves none inside OpenSSL for epoll to miss. Both give -EKEYREVOKED once the
 * guard has stopped holding.
 */
ssize_t tls_read(struct tls *tls, struct buf *buf, size_t most);
ssize_t tls_send(struct tls *tls, struct buf *buf, struct span *span);
/* Sends close_notify, once, unless the connection has failed. */
void tls_shut(struct tls *tls);
/* From now on, that sends nothing. */
void tls_omit_notify(struct tls *tls);

static inline bool tls_is_believed(struct tls *tls)
{
	return !tls->guard || tls->guard->holds(tls->guard);
}

/* After -EAGAIN: is it room to send that it waits for, and not input? */
bool tls_wants_room(const struct tls *tls);

/* After -EKEYREJECTED: why, as a number and in words. */
int tls_verdict(const struct tls *tls);
const char *tls_verdict_text(int verdict);

#endif
