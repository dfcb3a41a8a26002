// SPDX-License-Identifier: GPL-2.0-or-later

#include <stdarg.h>
#include <string.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "agent.h"
#include "remote/remote.h"

/* A question is answered at once; a purge may have a large cache to search. */
#define ASK_SECONDS 5
#define CALL_SECONDS 60
/* More than the longest lease. */
#define AWAIT_SECONDS 3700

void agent_set_error(struct agent_reply *reply, const char *advice,
		     const char *format, ...)
{
	va_list args;

	reply->advice = advice;
	va_start(args, format);
	vsnprintf(reply->error, sizeof(reply->error), format, args);
	va_end(args);
}

static void fail_errno(struct agent_reply *reply, const char *path, int err)
{
	reply->absent = err == ENOENT || err == ECONNREFUSED;
	reply->denied = err == EACCES || err == EPERM;
	if (reply->absent)
		agent_set_error(
			reply,
			"start tpotd, or name its control socket with -s",
			"no agent listens on %s", path);
	else if (reply->denied)
		agent_set_error(reply,
				"run this as root or as the agent's user",
				"not allowed to use %s", path);
	else if (err == EAGAIN)
		agent_set_error(
			reply,
			"it may be stopped, so check its process and log",
			"the agent on %s does not answer", path);
	else if (err == EMSGSIZE)
		agent_set_error(reply,
				"check that this is tpotd's control socket",
				"the reply on %s is over %d MiB", path,
				AGENT_REPLY_MAX >> 20);
	else
		agent_set_error(reply, "check the path and the agent's log",
				"can't talk to the agent on %s: %s", path,
				strerror(err));
}

static int connect_to(int fd, const char *path, int seconds)
{
	struct sockaddr_un addr = { .sun_family = AF_UNIX };
	const struct timeval timeout = { .tv_sec = seconds };

	if (strlen(path) >= sizeof(addr.sun_path))
		return -ENAMETOOLONG;
	memcpy(addr.sun_path, path, strlen(path));
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
	return connect(fd, (struct sockaddr *)&addr, sizeof(addr)) ? -errno : 0;
}

/* Frees @request. */
static char *line_of(json_t *request)
{
	char *text = must(json_dumps(must(request), JSON_COMPACT)), *line;

	if (asprintf(&line, "%s\n", text) < 0)
		line = NULL;
	json_decref(request);
	free(text);
	return must(line);
}

static int send_request(int fd, json_t *request)
{
	char *line = line_of(request);
	size_t len = strlen(line), done = 0;
	int err = 0;

	while (!err && done < len) {
		ssize_t sent = send(fd, line + done, len - done, MSG_NOSIGNAL);

		if (sent >= 0)
			done += sent;
		else if (errno != EINTR)
			err = -errno;
	}
	free(line);
	/* An agent that refuses a long request says why, and hangs up. */
	return err == -EPIPE || err == -ECONNRESET ? 0 : err;
}

/* Reads up to the first newline or the end, into AGENT_REPLY_MAX bytes at @line. */
static int receive_line(int fd, char *line, size_t *len)
{
	while (*len < AGENT_REPLY_MAX) {
		ssize_t got = recv(fd, line + *len, AGENT_REPLY_MAX - *len, 0);

		if (got < 0 && errno == EINTR)
			continue;
		if (got < 0)
			return -errno;
		*len += got;
		if (!got || memchr(line + *len - got, '\n', got))
			return 0;
	}
	return -EMSGSIZE;
}

static void parse_reply(struct agent_reply *reply, const char *path,
			const char *line, size_t len, json_type type)
{
	json_t *root = json_loadb(line, len, 0, NULL);
	json_t *result = json_object_get(root, "result");
	json_t *error = json_object_get(root, "error");

	if (json_is_string(error))
		agent_set_error(reply, "", "%s", json_string_value(error));
	else if (result && json_typeof(result) == type)
		reply->result = json_incref(result);
	else if (!len)
		agent_set_error(reply, "check its log",
				"the agent on %s hung up without a reply",
				path);
	else
		agent_set_error(
			reply,
			"check that this is the control socket of tpotd " TPOT_VERSION,
			"can't understand the reply on %s", path);
	json_decref(root);
}

/* Returns the socket, which may be -1. */
static int converse(const char *path, json_t *request, json_type type,
		    int seconds, struct agent_reply *reply)
{
	char *line = must(malloc(AGENT_REPLY_MAX));
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	int err = fd < 0 ? -errno : connect_to(fd, path, seconds);
	size_t len = 0;

	memset(reply, 0, sizeof(*reply));
	if (err)
		json_decref(request);
	else
		err = send_request(fd, request);
	if (!err)
		err = receive_line(fd, line, &len);
	if (err)
		fail_errno(reply, path, -err);
	else
		parse_reply(reply, path, line, len, type);

	free(line);
	return fd;
}

static void call_remote(const struct remote *remote, json_t *request,
			json_type type, int seconds, struct agent_reply *reply)
{
	char *line = must(malloc(AGENT_REPLY_MAX)), *text = line_of(request);
	size_t len;

	*reply = (struct agent_reply){ .host = remote->place };
	len = remote_exchange(remote, text, seconds, line, reply);
	if (len)
		parse_reply(reply, remote->place, line, len, type);
	free(text);
	free(line);
}

static void call(const struct ctl *ctl, json_t *request, json_type type,
		 int seconds, struct agent_reply *reply)
{
	int fd = -1;

	if (ctl->remote)
		call_remote(ctl->remote, request, type, seconds, reply);
	else
		fd = converse(ctl->socket, request, type, seconds, reply);
	if (fd >= 0)
		close(fd);
}

int agent_open_http(const struct ctl *ctl, struct agent_reply *reply)
{
	int fd = converse(ctl->socket, json_pack("{ss}", "command", "http"),
			  JSON_OBJECT, CALL_SECONDS, reply);

	if (!reply->result && fd >= 0)
		close(fd);
	if (!reply->result)
		return -1;
	json_decref(reply->result);
	return fd;
}

void agent_call(const struct ctl *ctl, json_t *request, json_type type,
		struct agent_reply *reply)
{
	call(ctl, request, type, CALL_SECONDS, reply);
}

void agent_await(const struct ctl *ctl, json_t *request, json_type type,
		 struct agent_reply *reply)
{
	call(ctl, request, type, AWAIT_SECONDS, reply);
}

void agent_ask(const struct ctl *ctl, const char *command, json_type type,
	       struct agent_reply *reply)
{
	call(ctl, json_pack("{ss}", "command", command), type, ASK_SECONDS,
	     reply);
}

int agent_fail(const struct agent_reply *reply)
{
	return text_fail(EXIT_FAILURE, "%s%s%s%s%s", reply->host ?: "",
			 reply->host ? ": " : "", reply->error,
			 *reply->advice ? "; " : "", reply->advice);
}

int agent_print(const struct ctl *ctl, const struct agent_reply *reply,
		void (*print)(const json_t *result))
{
	if (!reply->result)
		return agent_fail(reply);
	if (ctl->json)
		print_json(json_incref(reply->result));
	else
		print(reply->result);
	json_decref(reply->result);
	return EXIT_SUCCESS;
}

int agent_or_module_status(const struct ctl *ctl, int err,
			   const struct agent_reply *reply)
{
	bool module_absent = err == -TPOT_ENOMODULE;
	int status = EXIT_SUCCESS;

	if (ctl->remote)
		return reply->result ? status : agent_fail(reply);
	if (err && (!module_absent || !reply->result))
		status = module_fail(ctl, err);
	if (!reply->result && (!reply->absent || ctl->socket_given || err))
		status = agent_fail(reply);
	return status;
}

json_t *agent_string(const char *word)
{
	json_t *string = json_string(word);

	if (!string)
		text_fail(EXIT_USAGE, "'%s' is not UTF-8; percent-encode it",
			  word);
	return string;
}
