// SPDX-License-Identifier: GPL-2.0-or-later
/* One request to one host: connecting, the handshake, and why either failed. */

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <signal.h>
#include <unistd.h>

#include "base/clock.h"
#include "tls/identity.h"

#include "remote.h"

/* For the connection and its handshake together. */
#define CONNECT_SECONDS 10
/* A host that vanishes in a long command is noticed after a minute. */
#define KEEPALIVE_SECONDS 15
#define KEEPALIVE_PROBES 3

#define CHECK_ADMIN "check that this is the agent's [agent] admin address"

struct session {
	const struct remote *remote;
	struct agent_reply *reply;
	int fd;
	SSL *ssl;
	int seconds; /* that this stage may take */
	int64_t deadline;
	bool is_late;
};

static void allow(struct session *session, int seconds)
{
	session->seconds = seconds;
	session->deadline = clock_ticks() + seconds * 1000LL;
}

static bool await(int fd, short events, int64_t deadline)
{
	struct pollfd ready = { .fd = fd, .events = events };
	int64_t left;

	while ((left = deadline - clock_ticks()) > 0)
		if (poll(&ready, 1, (int)left) > 0)
			return true;
	return false;
}

static void set_option(int fd, int level, int option, int value)
{
	setsockopt(fd, level, option, &value, sizeof(value));
}

/* Returns a socket, or a negative errno. */
static int dial(const struct addrinfo *to, int64_t deadline)
{
	int fd = socket(to->ai_family,
			SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	socklen_t len = sizeof(int);
	int err = ETIMEDOUT;

	if (fd < 0)
		return -errno;
	set_option(fd, IPPROTO_TCP, TCP_NODELAY, true);
	set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_SECONDS);
	set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_SECONDS);
	set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);
	set_option(fd, SOL_SOCKET, SO_KEEPALIVE, true);
	if (connect(fd, to->ai_addr, to->ai_addrlen) && errno != EINPROGRESS)
		err = errno;
	else if (await(fd, POLLOUT, deadline))
		getsockopt(fd, SOL_SOCKET, SO_ERROR, &err, &len);
	if (!err)
		return fd;
	close(fd);
	return -err;
}

static bool connect_to_host(struct session *session)
{
	const struct addrinfo hints = { .ai_socktype = SOCK_STREAM,
					.ai_flags = AI_NUMERICSERV };
	const struct remote *remote = session->remote;
	struct addrinfo *found, *each;
	int err = getaddrinfo(remote->host, remote->port, &hints, &found);

	if (err) {
		agent_set_error(session->reply, "check its name",
				"can't find the host: %s", gai_strerror(err));
		return false;
	}
	allow(session, CONNECT_SECONDS);
	/* An address that is silent leaves half of the time to the next. */
	for (each = found; each && session->fd < 0; each = each->ai_next) {
		int64_t left = session->deadline - clock_ticks();

		session->fd =
			dial(each, session->deadline -
					   (each->ai_next ? left / 2 : 0));
	}
	freeaddrinfo(found);
	if (session->fd < 0)
		agent_set_error(
			session->reply,
			session->fd == -ECONNREFUSED ?
				"check that tpotd runs there, and that its [agent] admin has this port" :
				"check the address, and the firewalls on the way",
			"can't connect: %s", strerror(-session->fd));
	return session->fd >= 0;
}

/* After a call to OpenSSL that returned @result: is it worth another? */
static bool can_go_on(struct session *session, int result)
{
	int kind = SSL_get_error(session->ssl, result);

	if (kind != SSL_ERROR_WANT_READ && kind != SSL_ERROR_WANT_WRITE)
		return false;
	session->is_late = !await(
		session->fd, kind == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT,
		session->deadline);
	return !session->is_late;
}

static void explain_verdict(struct agent_reply *reply, int verdict)
{
	if (verdict == X509_V_ERR_CERT_HAS_EXPIRED ||
	    verdict == X509_V_ERR_CERT_NOT_YET_VALID)
		agent_set_error(reply, "renew it, or check this host's clock",
				"the agent's own identity is not valid: %s",
				X509_verify_cert_error_string(verdict));
	else
		agent_set_error(
			reply, "check the address, and the file after -i",
			"the server is not an agent of this identity's fleet");
}

/* Returns NULL unless an agent has sent an alert about our certificate. */
static const char *refusal_of(int reason, const char **advice)
{
	*advice = "get another with 'tpotctl fleet issue'";
	switch (reason - SSL_AD_REASON_OFFSET) {
	case SSL_AD_CERTIFICATE_REVOKED:
		return "it is revoked";
	case SSL_AD_CERTIFICATE_EXPIRED:
		return "it has expired";
	case SSL_AD_UNKNOWN_CA:
		return "it is another fleet's";
	case SSL_AD_UNSUPPORTED_CERTIFICATE:
		*advice = "use one that was issued with --admin or --publish";
		return "it is an agent's";
	case SSL_AD_BAD_CERTIFICATE:
		*advice = "check both clocks, and the agent's log";
		return "it is not valid yet, or is malformed";
	default:
		return NULL;
	}
}

static void explain(const struct session *session)
{
	int err = errno, verdict = (int)SSL_get_verify_result(session->ssl);
	unsigned long error = ERR_peek_last_error();
	const char *advice,
		*refusal = refusal_of(ERR_GET_REASON(error), &advice);
	bool is_agent = SSL_is_init_finished(session->ssl);
	struct agent_reply *reply = session->reply;

	if (verdict != X509_V_OK)
		explain_verdict(reply, verdict);
	else if (refusal)
		agent_set_error(reply, advice,
				"the agent refuses the identity '%s': %s",
				session->remote->identity->grants.name,
				refusal);
	else if (session->is_late)
		agent_set_error(reply,
				is_agent ?
					"the command may still take effect" :
					"it may be stopped, or not be an agent",
				"timed out: it did not answer in %d s",
				session->seconds);
	else if (error && !ERR_SYSTEM_ERROR(error))
		agent_set_error(reply, CHECK_ADMIN, "TLS failed: %s",
				ERR_reason_error_string(error) ?: "no cause");
	else
		agent_set_error(reply, is_agent ? "check its log" : CHECK_ADMIN,
				"the connection ended without a reply%s%s",
				err && err != EAGAIN ? ": " : "",
				err && err != EAGAIN ? strerror(err) : "");
}

/* An identity names no host. See is_who_was_meant(). */
static int verify(X509_STORE_CTX *chain, void *identity)
{
	struct grants grants = {};
	int verdict = identity_verify(identity, X509_STORE_CTX_get0_cert(chain),
				      &grants);

	if (verdict == X509_V_OK && grants.role != ROLE_AGENT)
		verdict = X509_V_ERR_INVALID_PURPOSE;
	grants_free(&grants);
	X509_STORE_CTX_set_error(chain, verdict);
	return verdict == X509_V_OK;
}

SSL_CTX *remote_context(const struct identity *identity)
{
	SSL_CTX *context = SSL_CTX_new(TLS_client_method());

	if (!context ||
	    !SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) ||
	    !SSL_CTX_use_cert_and_key(context, identity->certificate,
				      identity->key, NULL, true)) {
		SSL_CTX_free(context);
		return NULL;
	}
	/* A reply ends with its newline. */
	SSL_CTX_set_options(context, SSL_OP_IGNORE_UNEXPECTED_EOF);
	SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
	SSL_CTX_set_cert_verify_callback(context, verify, (void *)identity);
	return context;
}

static bool shake_hands(struct session *session)
{
	int result;

	session->ssl = must(SSL_new(session->remote->context));
	SSL_set_fd(session->ssl, session->fd);
	ERR_clear_error();
	do
		result = SSL_connect(session->ssl);
	while (result <= 0 && can_go_on(session, result));
	if (result <= 0)
		explain(session);
	return result > 0;
}

static bool is_who_was_meant(const struct session *session)
{
	struct str name = session->remote->name;
	struct grants grants = {};
	bool is_meant;

	if (!name.len)
		return true;
	grants_read(SSL_get0_peer_certificate(session->ssl), &grants);
	is_meant = str_equal(name, str_from(grants.name));
	if (!is_meant)
		agent_set_error(
			session->reply, "check the name and the address",
			"the agent there is '%s', so the command was not sent",
			grants.name);
	grants_free(&grants);
	return is_meant;
}

/* An agent that refuses may hang up in the middle of this, having said why. */
static void send_line(struct session *session, const char *line)
{
	int len = (int)strlen(line), result;

	do
		result = SSL_write(session->ssl, line, len);
	while (result <= 0 && can_go_on(session, result));
	ERR_clear_error();
}

static size_t receive_line(struct session *session, char *line)
{
	size_t len = 0;

	while (len < AGENT_REPLY_MAX) {
		int got;

		errno = 0;
		got = SSL_read(session->ssl, line + len,
			       (int)(AGENT_REPLY_MAX - len));
		if (got <= 0 && can_go_on(session, got))
			continue;
		if (got <= 0) {
			explain(session);
			return 0;
		}
		len += got;
		if (memchr(line + len - got, '\n', got))
			return len;
	}
	agent_set_error(session->reply, CHECK_ADMIN, "the reply is over %d MiB",
			AGENT_REPLY_MAX >> 20);
	return 0;
}

size_t remote_exchange(const struct remote *remote, const char *request,
		       int seconds, char *line, struct agent_reply *reply)
{
	struct session session = { .remote = remote, .reply = reply, .fd = -1 };
	/* OpenSSL writes without MSG_NOSIGNAL. */
	sighandler_t on_pipe = signal(SIGPIPE, SIG_IGN);
	size_t len = 0;

	if (connect_to_host(&session) && shake_hands(&session) &&
	    is_who_was_meant(&session)) {
		allow(&session, MAX(seconds, CONNECT_SECONDS));
		send_line(&session, request);
		len = receive_line(&session, line);
	}
	SSL_free(session.ssl);
	if (session.fd >= 0)
		close(session.fd);
	signal(SIGPIPE, on_pipe);
	return len;
}
