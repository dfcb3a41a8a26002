// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * -s HOST:PORT[,...]. Each of several hosts has a process, which runs the command
 * as it would for one. Their output is passed on in the order of the list. One that
 * has much to say waits at its pipe for its turn, so nothing piles up in memory.
 */

#include <errno.h>
#include <fcntl.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "http/url.h"
#include "tls/identity.h"

#include "remote.h"

/* Each costs two descriptors. */
#define AT_ONCE 256
#define GAPS ", \t\r\n"

struct job {
	struct remote remote;
	pid_t pid; /* 0 until it starts, and -1 if it could not */
	int error; /* why not */
	int output; /* a pipe */
	int errors; /* a file in memory */
};

struct batch {
	struct ctl *ctl;
	int (*run)(const struct ctl *ctl);
	struct job *jobs;
	size_t count;
	size_t started;
	size_t finished;
};

static bool parse_place(const char *place, struct str *name,
			struct http_url *url)
{
	struct str rest = str_from(place);

	*url = (struct http_url){};
	*name = strchr(place, '@') ? str_cut(&rest, '@') : STR("");
	return (!strchr(place, '@') || grants_is_name(*name)) &&
	       http_authority_parse(rest, url) && url->has_port;
}

bool remote_is_meant(const char *socket)
{
	char *first = must(strndup(socket, strcspn(socket, GAPS)));
	struct http_url url;
	struct str name;
	bool is_meant;

	is_meant = parse_place(first, &name, &url) && access(socket, F_OK);
	free(first);
	return is_meant;
}

/* The jobs point into @list. */
static bool read_hosts(struct batch *batch, char *list)
{
	const char *place;

	batch->jobs = must(calloc(strlen(list) / 2 + 1, sizeof(*batch->jobs)));
	while ((place = strsep(&list, GAPS))) {
		struct http_url url;
		struct str name;

		if (!*place)
			continue;
		if (!parse_place(place, &name, &url))
			return !text_fail(
				EXIT_USAGE,
				"'%s' is not HOST:PORT; with -i, -s lists addresses such as hq.example:9581 or [2001:db8::1]:9581",
				place);
		batch->jobs[batch->count++].remote = (struct remote){
			.place = place,
			.name = name,
			.host = must(strndup(url.host.p, url.host.len)),
			.port = strrchr(place, ':') + 1,
		};
	}
	return batch->count || !text_fail(EXIT_USAGE, "-s lists no host");
}

static int run_on(const struct batch *batch, const struct job *job)
{
	batch->ctl->remote = &job->remote;
	return batch->run(batch->ctl);
}

static void be_child(const struct batch *batch, const struct job *job,
		     int output)
{
	prctl(PR_SET_PDEATHSIG, SIGTERM);
	dup2(output, STDOUT_FILENO);
	dup2(job->errors, STDERR_FILENO);
	for (const struct job *each = batch->jobs + batch->finished;
	     each <= job; each++) {
		close(each->output);
		close(each->errors);
	}
	_exit(text_finish(run_on(batch, job)));
}

static void start(struct batch *batch)
{
	struct job *job = &batch->jobs[batch->started++];
	int ends[2] = { -1, -1 };

	fflush(stdout);
	job->errors = memfd_create("errors", MFD_CLOEXEC);
	job->pid = job->errors < 0 || pipe2(ends, O_CLOEXEC) ? -1 : fork();
	job->error = errno;
	job->output = ends[0];
	if (!job->pid)
		be_child(batch, job, ends[1]);
	close(ends[1]);
}

/* Text has the host before each line. JSON is one line, and becomes a member. */
static void pass_output(const struct job *job, bool is_json)
{
	bool is_at_start = true;
	char block[BUFSIZ];
	ssize_t got;

	while ((got = read(job->output, block, sizeof(block))) > 0) {
		for (struct str rest = str_make(block, got); rest.len;) {
			size_t len = rest.len;
			struct str part = str_cut(&rest, '\n');

			if (is_at_start && is_json)
				fputs(", \"result\": ", stdout);
			else if (is_at_start)
				printf("%s:%s", job->remote.place,
				       part.len ? " " : "");
			fwrite(part.p, 1, part.len, stdout);
			is_at_start = !is_json && part.len < len;
			if (is_at_start)
				putchar('\n');
		}
	}
}

/* Waits for the job's end, and adds a line to @causes for each complaint. */
static int collect(const struct job *job, struct buf *causes)
{
	int status = 0;
	ssize_t got;

	if (job->pid < 0) {
		buf_printf(causes, "can't start a process for it: %s\n",
			   strerror(job->error));
		return EXIT_FAILURE;
	}
	waitpid(job->pid, &status, 0);
	while ((got = pread(job->errors, buf_reserve(causes, BUFSIZ), BUFSIZ,
			    (off_t)buf_len(causes))) > 0)
		causes->end += got;
	if (WIFEXITED(status))
		return WEXITSTATUS(status);
	buf_printf(causes, "its process ended: %s\n",
		   strsignal(WTERMSIG(status)));
	return EXIT_FAILURE;
}

/* Takes a line off @rest, and returns what follows the program and the host. */
static struct str next_cause(struct str *rest, const struct job *job)
{
	struct str line = str_cut(rest, '\n');

	if (str_take(&line, str_from(program_invocation_short_name)))
		str_take(&line, STR(": "));
	if (str_take(&line, str_from(job->remote.place)))
		str_take(&line, STR(": "));
	return line;
}

static void end_entry(const struct job *job, int status, struct str causes)
{
	struct str cause = next_cause(&causes, job);

	printf(", \"ok\": %s", status ? "false" : "true");
	if (status) {
		fputs(", \"error\": ", stdout);
		text_json(json_stringn(cause.p, cause.len) ?: json_string(""));
	}
	putchar('}');
}

static int finish(struct batch *batch)
{
	struct job *job = &batch->jobs[batch->finished];
	DEFINE_BUF(causes);
	int status;

	if (batch->ctl->json)
		printf("%s{\"host\": \"%s\"", batch->finished ? ", " : "[",
		       job->remote.place);
	pass_output(job, batch->ctl->json);
	status = collect(job, &causes);
	if (batch->ctl->json) {
		end_entry(job, status, buf_str(&causes));
		fputs(batch->finished + 1 == batch->count ? "]\n" : "", stdout);
	}
	for (struct str rest = buf_str(&causes); rest.len;) {
		struct str cause = next_cause(&rest, job);

		text_fail(status, "%s: %.*s", job->remote.place, (int)cause.len,
			  cause.p);
	}
	close(job->output);
	close(job->errors);
	batch->finished++;
	return status;
}

/* Bad usage is found before anything is printed or sent. */
static bool is_misused(const struct job *job)
{
	struct pollfd output = { .fd = job->output, .events = POLLIN };
	siginfo_t end = {};

	return job->pid > 0 && poll(&output, 1, -1) > 0 &&
	       !(output.revents & POLLIN) &&
	       !waitid(P_PID, job->pid, &end, WEXITED | WNOWAIT) &&
	       end.si_code == CLD_EXITED && end.si_status == EXIT_USAGE;
}

/* It is the same for every host, so the first speaks for all. */
static int report_misuse(const struct job *job)
{
	DEFINE_BUF(causes);
	int status = collect(job, &causes);

	fwrite(buf_str(&causes).p, 1, buf_len(&causes), stderr);
	return status;
}

static int run_all(struct batch *batch)
{
	size_t failed = 0;
	int worst = 0;

	signal(SIGCHLD, SIG_DFL);
	while (batch->finished < batch->count) {
		int status;

		while (batch->started <
		       MIN(batch->count, batch->finished + AT_ONCE))
			start(batch);
		if (!batch->finished && is_misused(batch->jobs))
			return report_misuse(batch->jobs);
		status = finish(batch);
		failed += !!status;
		worst = MAX(worst, status);
	}
	if (failed)
		text_fail(worst, "%zu of %zu hosts failed", failed,
			  batch->count);
	return worst;
}

static int run_with_identity(struct batch *batch)
{
	const char *path = batch->ctl->identity;
	struct identity *identity;
	SSL_CTX *context;
	DEFINE_BUF(why);
	int status;

	identity = identity_load(path, &why);
	if (!identity)
		return text_fail(EXIT_FAILURE,
				 "can't use the identity %s: %.*s", path,
				 (int)buf_len(&why), buf_str(&why).p);
	context = remote_context(identity);
	for (size_t i = 0; i < batch->count; i++) {
		batch->jobs[i].remote.identity = identity;
		batch->jobs[i].remote.context = context;
	}
	if (!context)
		status = text_fail(EXIT_FAILURE,
				   "OpenSSL would not take the identity %s",
				   path);
	else if (batch->count == 1)
		status = run_on(batch, batch->jobs);
	else
		status = run_all(batch);
	SSL_CTX_free(context);
	identity_free(identity);
	return status;
}

int remote_run(struct ctl *ctl, int (*run)(const struct ctl *ctl))
{
	struct batch batch = { .ctl = ctl, .run = run };
	char *list = must(strdup(ctl->socket));
	int status = read_hosts(&batch, list) ? run_with_identity(&batch) :
						EXIT_USAGE;

	for (size_t i = 0; i < batch.count; i++)
		free(batch.jobs[i].remote.host);
	free(batch.jobs);
	free(list);
	return status;
}
