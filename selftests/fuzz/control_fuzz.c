// SPDX-License-Identifier: GPL-2.0-or-later
/* Any line on the control socket gets one line back: a result or an error. */

#include <jansson.h>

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

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct mailbox closed = MAILBOX_INIT;
	static const struct agent_info info = { .visit_listeners = visit_none,
						.main_mail = &closed };
	struct blob *record = fixture_record();
	struct pending *pending;
	struct buf out = {};
	struct str line;
	json_t *reply;

	memory_put(record);
	blob_put(record);
	pending =
		commands_answer(&info, NULL, str_make(data, size), &out).pending;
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
	rcu_thread_offline();
	rcu_thread_online();
	return 0;
}
