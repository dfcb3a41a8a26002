// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/buf.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "log/logfile.h"

#define BACKLOG_MAX (8 * MIB)
#define GATHER_MS 20
#define PIPE_POLL_MS 100
#define STOP_SECONDS 2
#define QUIET_MS 60000
#define NO_SWITCH (-2)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t has_work = PTHREAD_COND_INITIALIZER;
static struct buf backlog;
static atomic_int next_fd = NO_SWITCH;
static bool is_stopping;
static pthread_t writer;
static bool is_running;

/* The writer's own. */
static int file = -1;
static bool is_mid_line;
static bool is_closing;

int logfile_open(const char *path)
{
	int fd;

	/* Under systemd these are sockets, which can't be opened by name. */
	if (!strcmp(path, "/dev/stdout"))
		fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
	else if (!strcmp(path, "/dev/stderr"))
		fd = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
	else
		fd = open(path,
			  O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK |
				  O_NOCTTY | O_CLOEXEC,
			  0640);
	return fd < 0 ? -errno : fd;
}

static void drop(struct str lines)
{
	for (; lines.len; str_cut(&lines, '\n'))
		stat_inc(STAT_access_log_dropped);
}

void logfile_add(struct str lines)
{
	bool fits;

	pthread_mutex_lock(&lock);
	fits = buf_len(&backlog) + lines.len <= BACKLOG_MAX;
	if (!buf_len(&backlog))
		pthread_cond_signal(&has_work);
	if (fits)
		buf_add(&backlog, lines);
	pthread_mutex_unlock(&lock);
	if (!fits)
		drop(lines);
}

static void complain(int error)
{
	static int64_t quiet_until;

	if (clock_ticks() < quiet_until)
		return;
	quiet_until = clock_ticks() + QUIET_MS;
	log_line(
		"cannot write the access log: %s; its lines are dropped, and counted",
		strerror(error));
}

/* Returns what is left. A full pipe is waited for, until the file is changed. */
static struct str write_out(struct str text)
{
	while (text.len) {
		struct pollfd room = { .fd = file, .events = POLLOUT };
		ssize_t done = write(file, text.p, text.len);

		if (done > 0) {
			is_mid_line = text.p[done - 1] != '\n';
			text = str_skip(text, done);
		} else if (errno != EAGAIN) {
			complain(errno);
			break;
		} else if (!poll(&room, 1, PIPE_POLL_MS) &&
			   (is_closing || next_fd != NO_SWITCH)) {
			break;
		}
	}
	return text;
}

static void write_lines(struct str lines)
{
	/* A line that a full disk cut short must not run into the next. */
	if (file >= 0 && lines.len &&
	    !(is_mid_line && write_out(STR("\n")).len))
		lines = write_out(lines);
	drop(lines);
}

static void change_file(int fd)
{
	if (file >= 0)
		close(file);
	file = fd;
	is_mid_line = false;
}

static void *run(UNUSED void *arg)
{
	bool is_last = false;

	pthread_setname_np(pthread_self(), "tpotd-log");
	stats_thread_start();
	while (!is_last) {
		struct buf batch;
		int fd;

		pthread_mutex_lock(&lock);
		while (!buf_len(&backlog) && next_fd == NO_SWITCH)
			pthread_cond_wait(&has_work, &lock);
		batch = backlog;
		backlog = (struct buf){};
		fd = atomic_exchange(&next_fd, NO_SWITCH);
		is_last = is_stopping;
		pthread_mutex_unlock(&lock);

		if (fd >= 0)
			change_file(fd);
		is_closing = fd == -1;
		write_lines(buf_str(&batch));
		buf_free(&batch);
		if (is_closing)
			change_file(fd);
		else
			usleep(GATHER_MS * 1000);
	}
	stats_thread_stop();
	free_lists_flush();
	return NULL;
}

static void tell_writer(int fd, bool is_last)
{
	int unused;

	pthread_mutex_lock(&lock);
	unused = atomic_exchange(&next_fd, fd);
	is_stopping = is_last;
	pthread_cond_signal(&has_work);
	pthread_mutex_unlock(&lock);
	if (unused >= 0)
		close(unused);
}

void logfile_switch(int fd)
{
	if (!is_running && fd < 0)
		return;
	tell_writer(fd, false);
	if (!is_running)
		is_running = !pthread_create(&writer, NULL, run, NULL);
	if (!is_running)
		log_line("cannot start a thread, so there is no access log");
}

void logfile_stop(void)
{
	struct timespec until;

	if (!is_running)
		return;
	for (int i = 0; next_fd != NO_SWITCH && i < 10; i++)
		usleep(GATHER_MS * 1000);
	tell_writer(-1, true);
	clock_gettime(CLOCK_REALTIME, &until);
	until.tv_sec += STOP_SECONDS;
	if (pthread_timedjoin_np(writer, NULL, &until))
		log_line(
			"the access log's disk does not answer; its last lines are lost");
	is_running = false;
}
