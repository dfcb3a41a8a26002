// SPDX-License-Identifier: GPL-2.0-or-later
#include "progress.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static double shown_at;
static bool is_on_screen;

double progress_clock(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void progress_clear(void)
{
	if (is_on_screen)
		fputs("\r\033[K", stderr);
	is_on_screen = false;
}

void progress_show(const char *format, ...)
{
	bool is_terminal = isatty(STDERR_FILENO);
	va_list args;

	if (!shown_at)
		shown_at = progress_clock();
	if (progress_clock() - shown_at < (is_terminal ? 0.1 : 10))
		return;
	shown_at = progress_clock();
	progress_clear();
	fputs("tpot-sim: ", stderr);
	va_start(args, format);
	vfprintf(stderr, format, args);
	va_end(args);
	is_on_screen = is_terminal;
	if (!is_terminal)
		fputc('\n', stderr);
}
