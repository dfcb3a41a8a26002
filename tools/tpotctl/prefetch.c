// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl prefetch [--jobs N] [--header FIELD] URL|FILE|-... */

#include <poll.h>
#include <unistd.h>

#include "base/clock.h"
#include "pull.h"
#include "urls.h"

#include "agent.h"

#define JOBS_DEFAULT 4
#define JOBS_MAX 64
#define HEADERS_MAX (16 * KIB)
/* Between reports of progress, on a terminal and elsewhere. */
#define REDRAW_MS 100
#define REPORT_MS 5000

enum fate {
	FETCHED,
	CACHED,
	UNSTORABLE,
	FAILED,
	FATES
};

struct job {
	const char *url;
	struct pull pull;
};

struct prefetch {
	const struct ctl *ctl;
	struct urls urls;
	struct buf fields;
	struct job jobs[JOBS_MAX];
	size_t running;
	size_t started;
	size_t counts[FATES];
	uint64_t bytes; /* of those that have ended */
	json_t *results; /* with -j */
	int64_t began;
	int64_t reported;
	bool is_on_terminal;
};

static void clear_progress(const struct prefetch *prefetch)
{
	if (prefetch->is_on_terminal)
		fputs("\r\033[K", stderr);
}

static void show_progress(struct prefetch *prefetch)
{
	char size[TEXT_UNIT_LEN], rate[TEXT_UNIT_LEN];
	uint64_t bytes = prefetch->bytes, left = 0;
	int64_t now = clock_ticks();

	if (now - prefetch->reported <
	    (prefetch->is_on_terminal ? REDRAW_MS : REPORT_MS))
		return;
	prefetch->reported = now;
	for (size_t i = 0; i < prefetch->running; i++) {
		const struct pull *pull = &prefetch->jobs[i].pull;

		bytes += pull->bytes;
		left += pull->length ? pull->length - pull->bytes : 0;
	}
	clear_progress(prefetch);
	fprintf(stderr, "%zu of %zu URLs, %s at %s/s",
		prefetch->started - prefetch->running, prefetch->urls.count,
		text_bytes(bytes, size),
		text_bytes(bytes * 1000 / MAX(now - prefetch->began, 1), rate));
	if (left)
		fprintf(stderr, ", %s more under way", text_bytes(left, size));
	if (!prefetch->is_on_terminal)
		fputc('\n', stderr);
}

static enum fate fate_of(const struct pull *pull)
{
	if (pull->error[0])
		return FAILED;
	if (!pull->is_kept)
		return UNSTORABLE;
	return pull->is_hit ? CACHED : FETCHED;
}

static void add_result(json_t *results, const struct job *job, enum fate fate)
{
	static const char *const names[] = { "fetched", "cached", "unstorable",
					     "failed" };
	json_t *result =
		must(json_pack("{ss ss si sI}", "url", job->url, "result",
			       names[fate], "status", job->pull.status, "bytes",
			       (json_int_t)job->pull.bytes));

	if (fate == FAILED)
		json_object_set_new(result, "error",
				    json_string(job->pull.error));
	json_array_append_new(results, result);
}

static void end_job(struct prefetch *prefetch, struct job *job)
{
	enum fate fate = fate_of(&job->pull);

	prefetch->counts[fate]++;
	prefetch->bytes += job->pull.bytes;
	if (fate >= UNSTORABLE) {
		clear_progress(prefetch);
		text_fail(
			0, "%s: %s", job->url,
			fate == FAILED ?
				job->pull.error :
				"not stored; the unstored_ counters of 'tpotctl stats' say why");
	}
	if (prefetch->results)
		add_result(prefetch->results, job, fate);
	pull_free(&job->pull);
	*job = prefetch->jobs[--prefetch->running];
}

static bool start_job(struct prefetch *prefetch)
{
	struct job *job = &prefetch->jobs[prefetch->running];
	struct agent_reply reply;
	int fd = agent_open_http(prefetch->ctl, &reply);

	if (fd < 0) {
		clear_progress(prefetch);
		agent_fail(&reply);
		return false;
	}
	job->url = prefetch->urls.items[prefetch->started++];
	pull_start(&job->pull, fd, str_from(job->url),
		   buf_str(&prefetch->fields));
	prefetch->running++;
	return true;
}

static void run_jobs(struct prefetch *prefetch, size_t width)
{
	struct pollfd sockets[JOBS_MAX];
	bool has_agent = true;

	for (;;) {
		while (has_agent && prefetch->running < width &&
		       prefetch->started < prefetch->urls.count)
			has_agent = start_job(prefetch);
		if (!prefetch->running)
			break;
		for (size_t i = 0; i < prefetch->running; i++)
			sockets[i] = (struct pollfd){ prefetch->jobs[i].pull.fd,
						      POLLIN, 0 };
		poll(sockets, prefetch->running, REDRAW_MS);
		/* Backward, since the last job takes the place of one that ends. */
		for (size_t i = prefetch->running; i--;)
			if (sockets[i].revents &&
			    pull_read(&prefetch->jobs[i].pull))
				end_job(prefetch, &prefetch->jobs[i]);
		show_progress(prefetch);
	}
	clear_progress(prefetch);
}

static int conclude(const struct prefetch *prefetch)
{
	char size[TEXT_UNIT_LEN], time[TEXT_UNIT_LEN];
	const size_t *counts = prefetch->counts;

	if (!prefetch->started && prefetch->urls.count)
		return EXIT_FAILURE;
	if (prefetch->results)
		print_json(json_incref(prefetch->results));
	else
		printf("%zu fetched, %zu already cached, %zu not storable, %zu failed; %s in %s\n",
		       counts[FETCHED], counts[CACHED], counts[UNSTORABLE],
		       counts[FAILED], text_bytes(prefetch->bytes, size),
		       text_duration(clock_ticks() - prefetch->began, time));
	if (counts[FETCHED] + counts[CACHED] == prefetch->urls.count)
		return EXIT_SUCCESS;
	return text_fail(
		EXIT_FAILURE,
		"%zu of %zu URLs are not cached; mend the cause and run this again, which fetches only those",
		prefetch->urls.count - counts[FETCHED] - counts[CACHED],
		prefetch->urls.count);
}

static bool is_field(const char *text)
{
	size_t name_len = http_token_length(str_from(text));

	for (const char *c = text; *c; c++)
		if (*c != '\t' && (*c < ' ' || *c > '~'))
			return false;
	return name_len && text[name_len] == ':';
}

static bool read_fields(const struct ctl *ctl, struct buf *fields)
{
	bool names_agent = false;

	for (size_t i = 0; i < ctl->header_count; i++) {
		if (!is_field(ctl->headers[i]) ||
		    buf_len(fields) + strlen(ctl->headers[i]) > HEADERS_MAX)
			return !text_fail(
				EXIT_USAGE,
				"'%.120s': write a header as 'Name: value' in ASCII, with up to 16 KiB of them in all",
				ctl->headers[i]);
		names_agent |= !strncasecmp(ctl->headers[i], "user-agent:", 11);
		buf_printf(fields, "%s\r\n", ctl->headers[i]);
	}
	if (!names_agent)
		buf_add(fields,
			STR("User-Agent: tpotctl/" TPOT_VERSION "\r\n"));
	return true;
}

int cmd_prefetch(const struct ctl *ctl)
{
	static struct prefetch prefetch;
	uint64_t width = JOBS_DEFAULT;
	int status = EXIT_USAGE;

	if (!ctl->argc)
		return text_fail(EXIT_USAGE,
				 "usage: tpotctl prefetch URL|FILE|-...");
	if (ctl->jobs && (!text_number(ctl->jobs, JOBS_MAX, &width) || !width))
		return text_fail(EXIT_USAGE,
				 "give --jobs a number from 1 to %d", JOBS_MAX);
	if (read_fields(ctl, &prefetch.fields) &&
	    urls_read(&prefetch.urls, ctl->argv)) {
		prefetch.ctl = ctl;
		prefetch.results = ctl->json ? must(json_array()) : NULL;
		prefetch.is_on_terminal = isatty(STDERR_FILENO);
		prefetch.began = clock_ticks();
		prefetch.reported = prefetch.began;
		run_jobs(&prefetch, width);
		status = conclude(&prefetch);
	}
	json_decref(prefetch.results);
	urls_free(&prefetch.urls);
	buf_free(&prefetch.fields);
	return status;
}
