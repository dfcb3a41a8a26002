// SPDX-License-Identifier: GPL-2.0-or-later
#include "restart/supervisor.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/str.h"

static bool is_watched;

static bool is_systemd(void)
{
	const char *given = getenv("SYSTEMD_EXEC_PID");
	uint64_t pid;

	return given && str_to_number(str_from(given), &pid) &&
	       (pid_t)pid == getpid();
}

/* runit, s6, daemontools, OpenRC or supervisord. */
static bool parent_supervises(void)
{
	char path[32], name[32] = "";
	bool has_name;
	FILE *file;

	snprintf(path, sizeof(path), "/proc/%d/comm", getppid());
	file = fopen(path, "re");
	if (!file)
		return false;
	has_name = fgets(name, sizeof(name), file);
	fclose(file);
	return has_name &&
	       (strstr(name, "supervis") || !strcmp(name, "runsv\n"));
}

void supervisor_init(void)
{
	const char *said = getenv("TPOT_SUPERVISED");

	if (getpid() == 1)
		is_watched = true;
	else if (is_systemd()) /* which is told of the new one, if it listens */
		is_watched = !getenv("NOTIFY_SOCKET");
	else if (said)
		is_watched = strcmp(said, "0") != 0;
	else
		is_watched = getppid() == 1 || parent_supervises();
}

bool supervisor_watches_us(void)
{
	return is_watched;
}
