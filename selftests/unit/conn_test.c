// SPDX-License-Identifier: GPL-2.0-or-later
/* A conn behaves the same, plain and through TLS, against a peer that is slow. */

#include <errno.h>
#include <fcntl.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <setjmp.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <unistd.h>
#include <cmocka.h>

#include "io/conn.h"
#include "tls/roots.h"

#define BODY_SIZE (MIB + 7)

static char body[BODY_SIZE];
static SSL_CTX *context;
static struct tls_peer server;

/* The far end. It reads to the end, and then says how much was as it should be. */
struct peer {
	pthread_t thread;
	int fd;
	bool is_tls;
};

static void *listen_to_the_end(void *arg)
{
	struct peer *peer = arg;
	BIO *bio = BIO_new_socket(peer->fd, BIO_CLOSE);
	size_t total = 0;
	char piece[1000];
	int got;

	if (peer->is_tls)
		bio = BIO_push(BIO_new_ssl(context, false), bio);
	while ((got = BIO_read(bio, piece, sizeof(piece))) > 0 &&
	       total + got <= BODY_SIZE && !memcmp(piece, body + total, got))
		total += got;
	BIO_printf(bio, "%zu", total);
	BIO_free_all(bio);
	return NULL;
}

static void await(const struct conn *conn, short events)
{
	assert_int_equal(poll(&(struct pollfd){ conn_fd(conn), events, 0 }, 1,
			      30000),
			 1);
}

static void open_pair(struct conn *conn, struct peer *peer, bool is_tls)
{
	int fds[2], result;

	assert_return_code(socketpair(AF_UNIX, SOCK_STREAM, 0, fds), errno);
	fcntl(fds[0], F_SETFL, O_NONBLOCK);
	socket_set_option(fds[0], SOL_SOCKET, SO_SNDBUF, 4 * KIB);
	*peer = (struct peer){ .fd = fds[1], .is_tls = is_tls };
	pthread_create(&peer->thread, NULL, listen_to_the_end, peer);
	conn_init(conn, fds[0], NULL);
	if (is_tls)
		conn_start_tls(conn, tls_client_new(fds[0], &server, false));
	while (is_tls && (result = conn_handshake(conn))) {
		assert_int_equal(result, -EAGAIN);
		await(conn, POLLIN);
	}
}

/* Sends @head bytes from a buffer and then @span. Returns the peer's count. */
static size_t exchange(bool is_tls, size_t head, struct span span,
		       ssize_t *last)
{
	struct buf out = {}, in = {};
	struct conn first, conn;
	struct peer peer;
	ssize_t got;

	open_pair(&first, &peer, is_tls);
	conn = conn_detach(&first);
	assert_true(conn_fd(&first) < 0);
	buf_add(&out, str_make(body, head));
	span_skip(&span, head);
	for (*last = 0; *last >= 0 && (buf_len(&out) || span.len);) {
		await(&conn, POLLOUT);
		*last = conn_send(&conn, &out, &span);
	}
	await(&conn, POLLOUT);
	conn_shutdown(&conn);
	do {
		await(&conn, POLLIN);
		got = conn_read(&conn, &in, KIB);
	} while (got == -EAGAIN);
	buf_add_char(&in, '\0');
	got = strtol(buf_str(&in).p, NULL, 10);
	pthread_join(peer.thread, NULL);
	conn_close(&conn, false);
	buf_free(&in);
	buf_free(&out);
	return got;
}

static struct span file_of(size_t size)
{
	int fd = memfd_create("body", MFD_CLOEXEC);

	assert_int_equal(write(fd, body, size), size);
	return (struct span){ .len = BODY_SIZE, .fd = fd };
}

static void a_head_and_a_span_arrive_whole(UNUSED void **state)
{
	struct span spans[] = { span_of(str_make(body, BODY_SIZE)),
				file_of(BODY_SIZE) };
	const size_t heads[] = { 0, 200, 40 * KIB };
	ssize_t last;

	for (int is_tls = 0; is_tls < 2; is_tls++)
		for (size_t i = 0; i < ARRAY_SIZE(heads) * 2; i++)
			assert_int_equal(exchange(is_tls, heads[i / 2],
						  spans[i % 2], &last),
					 BODY_SIZE);
	close(spans[1].fd);
}

static void a_file_that_is_cut_short_is_an_error(UNUSED void **state)
{
	struct span span = file_of(64 * KIB);
	ssize_t last;

	for (int is_tls = 0; is_tls < 2; is_tls++) {
		assert_int_equal(exchange(is_tls, 0, span, &last), 64 * KIB);
		assert_int_equal(last, -EIO);
	}
	close(span.fd);
}

static void make_server(void)
{
	X509_EXTENSION *names = X509V3_EXT_conf_nid(
		NULL, NULL, NID_subject_alt_name, "DNS:peer.test");
	FILE *file = fdopen(memfd_create("roots", MFD_CLOEXEC), "w");
	EVP_PKEY *key = EVP_EC_gen("P-256");
	X509 *certificate = X509_new();
	char path[32];
	struct roots_source source = { .file = path };

	X509_set_version(certificate, X509_VERSION_3);
	X509_gmtime_adj(X509_getm_notBefore(certificate), -3600);
	X509_gmtime_adj(X509_getm_notAfter(certificate), 3600);
	X509_set_pubkey(certificate, key);
	X509_add_ext(certificate, names, -1);
	X509_sign(certificate, key, EVP_sha256());
	context = SSL_CTX_new(TLS_server_method());
	SSL_CTX_use_certificate(context, certificate);
	SSL_CTX_use_PrivateKey(context, key);

	PEM_write_X509(file, certificate);
	fflush(file);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fileno(file));
	assert_null(tls_roots_load(source));
	server = (struct tls_peer){ .roots = tls_roots_find(source),
				    .name = STR("peer.test") };
	fclose(file);
	X509_EXTENSION_free(names);
	X509_free(certificate);
	EVP_PKEY_free(key);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_head_and_a_span_arrive_whole),
		cmocka_unit_test(a_file_that_is_cut_short_is_an_error),
	};
	struct loop loop;
	int failed;

	signal(SIGPIPE, SIG_IGN);
	for (size_t i = 0; i < BODY_SIZE; i++)
		body[i] = (char)(i * 7 + i / 251);
	loop_init(&loop);
	loop_enter(&loop);
	make_server();
	failed = cmocka_run_group_tests(tests, NULL, NULL);
	SSL_CTX_free(context);
	tls_roots_free();
	loop_leave();
	loop_destroy(&loop);
	return failed;
}
