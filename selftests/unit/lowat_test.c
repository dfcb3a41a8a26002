// SPDX-License-Identifier: GPL-2.0-or-later
/* Which sockets may hold much that is not yet sent. */

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <setjmp.h>
#include <stdarg.h>
#include <unistd.h>
#include <cmocka.h>

#include "base/clock.h"
#include "io/lowat.h"
#include "io/socket.h"

/* Returns the mark of a socket that took 4 MiB in @ms. */
static int mark_after(struct lowat *lowat, int fd, int ms)
{
	socklen_t len = sizeof(int);
	int mark;

	lowat->since = clock_ticks() - ms;
	for (int i = 0; i < 4; i++)
		lowat_follow(lowat, fd, MIB);
	assert_return_code(getsockopt(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &mark,
				      &len),
			   errno);
	return mark;
}

static int new_socket(void)
{
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	socket_tune(fd);
	return fd;
}

static void the_mark_follows_the_readers_pace(UNUSED void **state)
{
	struct lowat lowat = {};
	int fd = new_socket();

	assert_int_equal(mark_after(&lowat, fd, 1000), 128 * KIB);
	assert_int_equal(mark_after(&lowat, fd, 0), 2 * MIB);
	assert_int_equal(mark_after(&lowat, fd, 1000), 128 * KIB);
	close(fd);
}

static void only_128_sockets_have_the_high_mark(UNUSED void **state)
{
	struct lowat lowats[129] = {};
	int fds[129];

	for (int i = 0; i < 129; i++) {
		fds[i] = new_socket();
		assert_int_equal(mark_after(&lowats[i], fds[i], 0),
				 i < 128 ? 2 * MIB : 128 * KIB);
	}
	lowat_end(&lowats[0]);
	assert_int_equal(mark_after(&lowats[128], fds[128], 0), 2 * MIB);
	for (int i = 0; i < 129; i++) {
		lowat_end(&lowats[i]);
		close(fds[i]);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_mark_follows_the_readers_pace),
		cmocka_unit_test(only_128_sockets_have_the_high_mark),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
