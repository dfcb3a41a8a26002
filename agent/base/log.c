// SPDX-License-Identifier: GPL-2.0-or-later
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/log.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static char last[LOG_LINE_MAX];

void log_line(const char *format, ...)
{
	char line[LOG_LINE_MAX];
	va_list args;

	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);

	for (char *c = line; *c; c++)
		if ((unsigned char)*c < ' ' || *c == 0x7f)
			*c = '?';
	fprintf(stderr, "tpotd: %s\n", line);
	guard_mutex(&lock);
	snprintf(last, sizeof(last), "%s", line);
}

void log_get_last(char line[LOG_LINE_MAX])
{
	guard_mutex(&lock);
	snprintf(line, LOG_LINE_MAX, "%s", last);
}
