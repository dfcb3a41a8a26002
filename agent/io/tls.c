// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <unistd.h>

#include "base/alloc.h"
#include "io/tls.h"

#define HANDSHAKE_RECEIVES 4

static BIO_METHOD *socket_method;

static int take_ahead(struct tls *tls, char *data, int len)
{
	len = (int)MIN((size_t)len, buf_len(&tls->ahead));
	memcpy(data, buf_str(&tls->ahead).p, len);
	buf_consume(&tls->ahead, len);
	if (!buf_len(&tls->ahead))
		buf_free(&tls->ahead);
	return len;
}

/* The count of receives keeps a flood of messages from holding the thread. */
static int receive(BIO *bio, char *data, int len)
{
	struct tls *tls = BIO_get_data(bio);
	int got;

	BIO_clear_retry_flags(bio);
	if (buf_len(&tls->ahead))
		return take_ahead(tls, data, len);
	if (!tls->receives_left) {
		BIO_set_retry_read(bio);
		return -1;
	}
	got = (int)recv(tls->fd, data, len, 0);
	if (got < 0 && errno == EAGAIN)
		BIO_set_retry_read(bio);
	tls->is_at_eof = !got;
	tls->is_drained = got < len;
	tls->receives_left = tls->is_drained ? 0 : tls->receives_left - 1;
	return got;
}

static int transmit(BIO *bio, const char *data, int len)
{
	struct tls *tls = BIO_get_data(bio);
	int sent = (int)send(tls->fd, data, len,
			     MSG_NOSIGNAL | (tls->has_more ? MSG_MORE : 0));

	BIO_clear_retry_flags(bio);
	if (sent < 0 && errno == EAGAIN)
		BIO_set_retry_write(bio);
	return sent;
}

static long control(BIO *bio, int command, UNUSED long number,
		    UNUSED void *pointer)
{
	const struct tls *tls = BIO_get_data(bio);

	return command == BIO_CTRL_FLUSH ||
	       (command == BIO_CTRL_EOF && tls->is_at_eof);
}

static void make_socket_method(void)
{
	socket_method = must_have(BIO_meth_new(
		BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "tpot socket"));
	BIO_meth_set_read(socket_method, receive);
	BIO_meth_set_write(socket_method, transmit);
	BIO_meth_set_ctrl(socket_method, control);
}

bool tls_prepare_context(SSL_CTX *context)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, make_socket_method);
	SSL_CTX_set_read_ahead(context, true);
	SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
	SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE |
					  SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
					  SSL_MODE_RELEASE_BUFFERS |
					  SSL_MODE_NO_AUTO_CHAIN);
	return SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
}

bool tls_init(struct tls *tls, SSL_CTX *context, int fd)
{
	BIO *bio;

	tls->fd = fd;
	tls->ssl = SSL_new(context);
	bio = tls->ssl ? BIO_new(socket_method) : NULL;
	if (!bio)
		return false;
	BIO_set_data(bio, tls);
	BIO_set_init(bio, true);
	SSL_set_bio(tls->ssl, bio, bio);
	return SSL_set_app_data(tls->ssl, tls);
}

void tls_free(struct tls *tls)
{
	if (!tls)
		return;
	if (tls->guard)
		tls->guard->free(tls->guard);
	SSL_free(tls->ssl);
	buf_free(&tls->ahead);
	free(tls);
}

/* Leaves the thread's queue of errors empty, as SSL_get_error() needs it. */
static int error_of(struct tls *tls, int result)
{
	int cause = errno, kind = SSL_get_error(tls->ssl, result);

	if (kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_WANT_WRITE)
		return -EAGAIN;
	ERR_clear_error();
	if (kind == SSL_ERROR_ZERO_RETURN)
		return 0;
	if (kind == SSL_ERROR_SYSCALL && cause && cause != EAGAIN)
		return -cause;
	return -EPROTO;
}

int tls_shake(struct tls *tls)
{
	int result;

	tls->receives_left = HANDSHAKE_RECEIVES;
	ERR_clear_error();
	result = SSL_do_handshake(tls->ssl);
	if (result == 1)
		return 0;
	result = error_of(tls, result);
	if (result == -EAGAIN)
		return result;
	if (tls_verdict(tls) != X509_V_OK)
		return -EKEYREJECTED;
	return result == -EPROTO && !tls->is_at_eof ? result : -ECONNRESET;
}

int tls_take_messages(struct tls *tls)
{
	char byte;
	int got;

	tls->receives_left = HANDSHAKE_RECEIVES;
	got = SSL_peek(tls->ssl, &byte, 1);
	return got <= 0 && error_of(tls, got) == -EAGAIN ? -EAGAIN : -EPROTO;
}

static bool may_have_input(const struct tls *tls)
{
	return tls->receives_left || buf_len(&tls->ahead) ||
	       SSL_has_pending(tls->ssl);
}

/* Data came with the end, which is told next time. So epoll must call again. */
static void keep_end(struct tls *tls, int error, bool is_told)
{
	tls->has_ended = true;
	tls->error = error;
	tls->is_drained = false;
	if (!is_told)
		shutdown(tls->fd, SHUT_RD);
}

ssize_t tls_read(struct tls *tls, struct buf *buf, size_t most)
{
	ssize_t total = 0;

	if (!tls_is_believed(tls))
		return -EKEYREVOKED;
	tls->receives_left = MAX(most / TLS_RECORD_MAX, 2) - 1;
	while (!tls->has_ended && may_have_input(tls)) {
		char *at = buf_reserve(buf, buf_room(buf) ?: TLS_RECORD_MAX);
		int got = SSL_read(tls->ssl, at,
				   (int)MIN(buf_room(buf), TLS_RECORD_MAX));

		if (got > 0) {
			buf->end += got;
			total += got;
			continue;
		}
		got = error_of(tls, got);
		if (got == -EAGAIN)
			break;
		keep_end(tls, got, !total);
	}
	if (total)
		return total;
	return tls->has_ended ? tls->error : -EAGAIN;
}

/* Moves bytes from @span until @buf has a whole record. False if a file fails. */
static bool fill_record(struct buf *buf, struct span *span)
{
	ssize_t len = 0;

	if (buf_len(buf) < TLS_RECORD_MAX)
		len = (ssize_t)MIN(span->len, TLS_RECORD_MAX - buf_len(buf));
	if (!len)
		return true;
	if (span_bytes(span))
		memcpy(buf_reserve(buf, len), span_bytes(span), len);
	else
		len = pread(span->fd, buf_reserve(buf, len), len, span->offset);
	if (len <= 0)
		return false;
	buf->end += len;
	span_skip(span, len);
	return true;
}

/* Sends the start of @data, after which @rest more bytes are to go. */
static int send_record(struct tls *tls, struct str data, size_t rest)
{
	size_t len = MIN(data.len, TLS_RECORD_MAX);
	int sent;

	tls->has_more = len < data.len || rest;
	sent = SSL_write(tls->ssl, data.p, (int)len);
	tls->has_more = false;
	if (sent > 0)
		return sent;
	sent = error_of(tls, sent);
	return sent == -EAGAIN || socket_peer_vanished(sent) ? sent : -EPIPE;
}

/* A record that can't go now must be offered again, so it is kept in @buf. */
static int send_next(struct tls *tls, struct buf *buf, struct span *span)
{
	int sent;

	if (!buf_len(buf) && span_bytes(span)) {
		sent = send_record(tls, str_make(span_bytes(span), span->len),
				   0);
		if (sent > 0)
			span_skip(span, sent);
		else if (sent == -EAGAIN)
			fill_record(buf, span);
		return sent;
	}
	if (!fill_record(buf, span))
		return -EIO;
	sent = send_record(tls, buf_str(buf), span->len);
	if (sent > 0)
		buf_consume(buf, sent);
	return sent;
}

ssize_t tls_send(struct tls *tls, struct buf *buf, struct span *span)
{
	struct span none = {};
	ssize_t total = 0;

	if (!tls_is_believed(tls))
		return -EKEYREVOKED;
	if (!span)
		span = &none;
	while (buf_len(buf) || span->len) {
		int sent = send_next(tls, buf, span);

		if (sent < 0)
			return sent == -EAGAIN ? total : sent;
		total += sent;
	}
	return total;
}

void tls_shut(struct tls *tls)
{
	SSL *ssl = tls->ssl;

	if (!SSL_is_init_finished(ssl) || SSL_want_write(ssl) ||
	    SSL_get_shutdown(ssl) & SSL_SENT_SHUTDOWN)
		return;
	/* Without it, a slow reader would take a whole stream for a cut one. */
	if (SSL_shutdown(ssl) < 0 &&
	    socket_set_option(tls->fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, INT_MAX))
		SSL_shutdown(ssl);
	ERR_clear_error();
}

void tls_omit_notify(struct tls *tls)
{
	SSL_set_shutdown(tls->ssl,
			 SSL_get_shutdown(tls->ssl) | SSL_SENT_SHUTDOWN);
}

bool tls_wants_room(const struct tls *tls)
{
	return SSL_want_write(tls->ssl);
}

int tls_verdict(const struct tls *tls)
{
	return (int)SSL_get_verify_result(tls->ssl);
}

const char *tls_verdict_text(int verdict)
{
	return X509_verify_cert_error_string(verdict);
}
