// SPDX-License-Identifier: GPL-2.0-or-later
/* Any line from any kind of caller gets one line back: a result or an error. */

#include <jansson.h>

#include "control/caller.h"
#include "control/commands.h"
#include "control/list/list.h"
#include "store_fixture.h"

static void ignore(UNUSED void *caller)
{
}

static void visit_none(UNUSED void (*visit)(const struct listener *listener,
					    void *arg),
		       UNUSED void *arg)
{
}

static void visit_no_process(UNUSED void (*visit)(pid_t pid, void *arg),
			     UNUSED void *arg)
{
}

static void ask(const struct caller *caller, struct str request)
{
	static struct mailbox closed = MAILBOX_INIT;
	static const struct agent_info info = { .visit_listeners = visit_none,
						.visit_draining =
							visit_no_process,
						.main_mail = &closed };
	struct pending *pending;
	struct buf out = {};
	struct str line;
	json_t *reply;

	pending = commands_answer(&info, caller, request, &out).pending;
	/* Only a listing's thread runs, so what is left to another ends here. */
	list_stop();
	if (pending) {
		task_cancel(&pending->task);
		pending_abandon_all(ignore);
		commands_put_reply(&out, NULL, "abandoned");
	}

	line = buf_str(&out);
	assert(memchr(line.p, '\n', line.len) == line.p + line.len - 1);
	reply = json_loadb(line.p, line.len, 0, NULL);
	assert(json_object_size(reply) == 1);
	assert(json_object_get(reply, "result") ||
	       json_is_string(json_object_get(reply, "error")));

	json_decref(reply);
	buf_free(&out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct caller job = { .grants = { .role = ROLE_PUBLISHER,
					  .name = "job" },
			      .peer.sa.sa_family = AF_INET };
	struct blob *record = fixture_record();

	memory_put(record);
	blob_put(record);
	ask(NULL, str_make(data, size));
	names_add(&job.grants.publish, STR("a.site.example"));
	ask(&job, str_make(data, size));
	grants_free(&job.grants);
	rcu_thread_offline();
	rcu_thread_online();
	return 0;
}
