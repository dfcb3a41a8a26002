// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * idler CLIENTS
 *
 * Intercepts those clients' IPv4 connections to port 80, and renews its rules,
 * but never accepts. SIGUSR1 closes its listener, and SIGUSR2 moves it to
 * port 81. Its rules have the size that they had in libtpot 0.1.
 */

#include <err.h>
#include <signal.h>
#include <unistd.h>

#include "tpot.h"

static volatile sig_atomic_t signalled;

static void on_signal(int number)
{
	signalled = number;
}

static void set(struct tpot_intercept *intercept,
		const struct tpot_intercept_rules *rules)
{
	if (tpot_intercept_set(intercept, rules))
		errx(1, "%s", tpot_intercept_error(intercept));
}

int main(int argc, char **argv)
{
	struct tpot_intercept *intercept = tpot_intercept_open();
	struct tpot_ports web = { 80, 80 };
	struct tpot_prefix clients;
	struct tpot_intercept_rules rules = {
		.size = offsetof(struct tpot_intercept_rules, privates),
		.clients = &clients,
		.client_count = 1,
		.ports = &web,
		.port_count = 1,
	};
	int listener;

	if (argc != 2 || tpot_prefix_parse(argv[1], &clients, NULL))
		errx(2, "usage: idler CLIENTS");
	listener = tpot_socket_listen(AF_INET, &rules.listener, false);
	if (!intercept || listener < 0)
		errx(1, "can't open the sockets");
	signal(SIGUSR1, on_signal);
	signal(SIGUSR2, on_signal);
	set(intercept, &rules);

	for (;;) {
		if (signalled == SIGUSR1 && listener >= 0) {
			close(listener);
			listener = -1;
		} else if (signalled == SIGUSR2 && web.first == 80) {
			web = (struct tpot_ports){ 81, 81 };
			set(intercept, &rules);
		}
		if (tpot_intercept_renew(intercept, false))
			warnx("%s", tpot_intercept_error(intercept));
		usleep(500000);
	}
}
