// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/alloc.h"
#include "io/addr.h"
#include "io/rcu.h"
#include "io/tls.h"
#include "io/tls_sessions.h"

/* With room for a whole record, none is left inside OpenSSL for epoll to miss. */
#define RECORD_MAX (16 * KIB)

struct tls_roots {
	SSL_CTX *_Atomic context;
	_Atomic uint64_t serial; /* of that context */
	struct tls_roots *next;
	char file[]; /* empty for the system's */
};

struct old_context {
	struct rcu_head rcu;
	SSL_CTX *context;
};

static struct tls_roots *_Atomic all_roots;
static const struct tls_roots no_roots;
static _Atomic uint64_t loads;

static struct tls_roots *find(const char *file)
{
	struct tls_roots *roots = all_roots;

	while (roots && strcmp(roots->file, file ? file : "") != 0)
		roots = roots->next;
	return roots;
}

const struct tls_roots *tls_roots_find(const char *file)
{
	const struct tls_roots *roots = find(file);

	return roots ? roots : &no_roots;
}

static SSL_CTX *new_context(const char *file)
{
	static const unsigned char protocols[] = "\x08http/1.1";
	SSL_CTX *context = SSL_CTX_new(TLS_client_method());

	if (!context || !tls_sessions_enable(context) ||
	    !SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) ||
	    SSL_CTX_set_alpn_protos(context, protocols,
				    sizeof(protocols) - 1) ||
	    !(file ? SSL_CTX_load_verify_file(context, file) :
		     SSL_CTX_set_default_verify_paths(context))) {
		SSL_CTX_free(context);
		ERR_clear_error();
		return NULL;
	}
	SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
	/* The operator's own file may name an intermediate. */
	if (file)
		X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context),
					    X509_V_FLAG_PARTIAL_CHAIN);
	SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
	SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE |
					  SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
					  SSL_MODE_RELEASE_BUFFERS);
	return context;
}

static void release_context(struct rcu_head *rcu)
{
	struct old_context *old = container_of(rcu, struct old_context, rcu);

	SSL_CTX_free(old->context);
	free(old);
}

const char *tls_roots_load(const char *file)
{
	struct tls_roots *roots = find(file);
	struct old_context *old;
	SSL_CTX *context;

	if (file && access(file, R_OK))
		return strerror(errno);
	context = new_context(file);
	if (!context)
		return file ? "it holds no certificate in PEM" :
			      "OpenSSL would not start";
	if (!roots) {
		size_t len = file ? strlen(file) : 0;

		roots = must_zalloc(sizeof(*roots) + len + 1);
		memcpy(roots->file, file ? file : "", len);
		roots->next = all_roots;
		all_roots = roots;
	}
	old = must_alloc(sizeof(*old));
	old->context = atomic_exchange(&roots->context, context);
	roots->serial = ++loads;
	call_rcu(&old->rcu, release_context);
	return NULL;
}

uint64_t tls_roots_loads(void)
{
	return loads;
}

void tls_roots_free(void)
{
	while (all_roots) {
		struct tls_roots *roots = all_roots;

		all_roots = roots->next;
		SSL_CTX_free(roots->context);
		free(roots);
	}
}

uint64_t tls_peer_id(const struct tls_peer *peer)
{
	if (!peer->roots)
		return 0;
	return (str_hash(peer->name) + 2 * peer->roots->serial) | 1;
}

static bool expect_name(SSL *ssl, struct str name)
{
	char text[256];
	union addr literal;

	if (name.len && name.p[name.len - 1] == '.')
		name.len--;
	snprintf(text, sizeof(text), "%.*s", (int)name.len, name.p);
	if (addr_parse(&literal, name))
		return X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), text);
	SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS |
				       X509_CHECK_FLAG_NEVER_CHECK_SUBJECT);
	return name.len && SSL_set_tlsext_host_name(ssl, text) &&
	       SSL_set1_host(ssl, text);
}

struct tls *tls_new(int fd, const struct tls_peer *peer)
{
	struct tls *tls = must_alloc(sizeof(*tls));

	/* In this order, so that a reload meanwhile makes it outdated. */
	tls->loads = loads;
	tls->peer_id = tls_peer_id(peer);
	tls->ssl = SSL_new(peer->roots->context);
	if (tls->ssl && SSL_set_fd(tls->ssl, fd) &&
	    expect_name(tls->ssl, peer->name) &&
	    tls_sessions_offer(tls->ssl, peer->name))
		return tls;
	tls_free(tls);
	ERR_clear_error();
	return NULL;
}

void tls_free(struct tls *tls)
{
	if (tls)
		SSL_free(tls->ssl);
	free(tls);
}

/* Leaves the thread's queue of errors empty, as SSL_get_error() needs it. */
static int error_of(struct tls *tls, int result)
{
	int cause = errno, kind = SSL_get_error(tls->ssl, result);

	ERR_clear_error();
	if (kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_WANT_WRITE)
		return -EAGAIN;
	if (kind == SSL_ERROR_ZERO_RETURN)
		return 0;
	if (kind == SSL_ERROR_SYSCALL && cause && cause != EAGAIN)
		return -cause;
	return -EPROTO;
}

int tls_handshake(struct tls *tls)
{
	int result = SSL_connect(tls->ssl);

	if (result == 1)
		return 0;
	if (error_of(tls, result) == -EAGAIN)
		return -EAGAIN;
	tls_sessions_forget(tls->ssl);
	return tls_verdict(tls) == X509_V_OK ? -EPROTO : -EKEYREJECTED;
}

ssize_t tls_read(struct tls *tls, struct buf *buf)
{
	int got = SSL_read(tls->ssl, buf_reserve(buf, RECORD_MAX), RECORD_MAX);

	if (got <= 0)
		return error_of(tls, got);
	buf->end += got;
	return got;
}

/* Moves bytes from @span until @buf has a whole record. False if a file fails. */
static bool fill_record(struct buf *buf, struct span *span)
{
	ssize_t len = 0;

	if (span && buf_len(buf) < RECORD_MAX)
		len = (ssize_t)MIN(span->len, RECORD_MAX - buf_len(buf));
	if (!len)
		return true;
	if (span->data)
		memcpy(buf_reserve(buf, len), span->data, len);
	else
		len = pread(span->fd, buf_reserve(buf, len), len, span->offset);
	if (len <= 0)
		return false;
	buf->end += len;
	span_skip(span, len);
	return true;
}

ssize_t tls_send(struct tls *tls, struct buf *buf, struct span *span)
{
	ssize_t total = 0;

	while (fill_record(buf, span)) {
		int sent;

		if (!buf_len(buf))
			return total;
		sent = SSL_write(tls->ssl, buf_str(buf).p,
				 (int)MIN(buf_len(buf), RECORD_MAX));
		if (sent <= 0)
			return error_of(tls, sent) == -EAGAIN ? total : -EPIPE;
		buf_consume(buf, sent);
		total += sent;
	}
	return -EIO;
}

void tls_shut(struct tls *tls)
{
	SSL *ssl = tls->ssl;

	if (!SSL_is_init_finished(ssl) ||
	    SSL_get_shutdown(ssl) & SSL_SENT_SHUTDOWN)
		return;
	SSL_shutdown(ssl);
	ERR_clear_error();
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
