// SPDX-License-Identifier: GPL-2.0-or-later
#include "restart/predecessors.h"

#include <errno.h>
#include <unistd.h>

#include "base/alloc.h"
#include "channel/recall.h"
#include "io/wire.h"
#include "publish/publisher.h"
#include "removal/receipt.h"
#include "removal/removals.h"
#include "request/settings.h"
#include "restart/protocol.h"
#include "store/store.h"

struct predecessor {
	struct list node;
	struct ipc ipc;
	pid_t pid;
	bool is_ours; /* it has not gone, nor been passed on */
	struct list errands;
};

/* A removal or a change of one's, until it has taken effect. */
struct errand {
	struct list node;
	struct task task;
	struct predecessor *from;
	uint32_t number;
	struct receipt *receipt;
	struct change_batch batch;
};

static struct list all = { &all, &all };
static const struct predecessor_hooks *hooks;
/* The one whose word on leases holds for every earlier process too. */
static const struct predecessor *latest;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pid_t draining[PREDECESSORS_MAX];
static size_t draining_count;

static void free_predecessor(struct predecessor *each)
{
	if (each == latest)
		latest = NULL;
	ipc_close(&each->ipc);
	list_del(&each->node);
	free(each);
}

static void review(void)
{
	struct predecessor *each, *next;

	guard_mutex(&lock);
	draining_count = 0;
	list_for_each_entry_safe(each, next, &all, node) {
		if (each->is_ours && each->pid &&
		    draining_count < PREDECESSORS_MAX)
			draining[draining_count++] = each->pid;
		else if (!each->is_ours && list_empty(&each->errands))
			free_predecessor(each);
	}
	store_set_shared(draining_count);
}

static void free_errand(struct errand *errand)
{
	receipt_end(errand->receipt);
	task_cancel(&errand->task);
	list_del(&errand->node);
	free(errand);
}

static void on_done(struct task *task)
{
	struct errand *errand = container_of(task, struct errand, task);
	struct receipt *receipt = errand->receipt;
	DEFINE_BUF(reply);

	if (receipt && !receipt_is_done(receipt))
		return;
	wire_put(&reply, receipt && receipt->has_failed, 1);
	wire_put_addr(&reply, receipt ? &receipt->missing : &(union addr){});
	ipc_send(&errand->from->ipc,
		 (struct ipc_message){ MSG_DONE, errand->number, -1,
				       buf_str(&reply) });
	free_errand(errand);
	review();
}

static struct errand *errand_new(struct predecessor *from, uint32_t number)
{
	struct errand *errand = must_zalloc(sizeof(*errand));

	errand->from = from;
	errand->number = number;
	task_init(&errand->task, this_loop, on_done);
	list_add_tail(&errand->node, &from->errands);
	return errand;
}

/* The tombstone is enough. The copies that it covers are left to eviction. */
static void take_removal(struct errand *errand, struct wire in)
{
	enum removal_step step = wire_take(&in, 1);
	struct removal removal = { .kind = wire_take(&in, 1) };

	removal.is_invalidation = wire_take(&in, 1);
	removal.is_plain = wire_take(&in, 1);
	removal.scope = wire_take_text(&in);
	removal.text = in.rest;
	errand->receipt = receipt_new(&errand->task);
	if (step == REMOVAL_NOTE)
		removals_note(&removal, errand->receipt);
	else if (step == REMOVAL_ANNOUNCE)
		removals_announce(&removal, errand->receipt);
	else
		removals_note_unknown(errand->receipt);
	task_post(&errand->task);
}

static void take_change(struct errand *errand, struct wire in)
{
	enum change_kind kind = wire_take(&in, 1);
	const struct config_site *site;

	errand->batch.waits = wire_take(&in, 1);
	errand->batch.done = &errand->task;
	site = config_site_named(proxy.live, wire_take_text(&in));
	if (site && site->publish)
		change_batch_add(&errand->batch, site_lasting(site), kind,
				 in.rest);
	change_batch_post(&errand->batch);
}

static void hear(struct predecessor *from, const struct ipc_message *message)
{
	struct wire in = { message->data, false };

	switch (message->kind) {
	case MSG_REMOVAL:
		take_removal(errand_new(from, message->number), in);
		break;
	case MSG_CHANGE:
		take_change(errand_new(from, message->number), in);
		break;
	case MSG_NO_LEASES:
		if (from == latest)
			sites_end_grace();
		break;
	case MSG_DRAINED:
		from->pid = 0;
		review();
		break;
	case MSG_RELOAD:
		hooks->reload();
		break;
	case MSG_STOP:
		hooks->stop(message->number);
		break;
	default:
		if (message->fd >= 0)
			close(message->fd);
	}
}

static void on_input(UNUSED struct ev_loop *ev, ev_io *watcher,
		     UNUSED int events)
{
	struct predecessor *from =
		container_of(watcher, struct predecessor, ipc.readable);
	struct ipc_message message;
	int err = ipc_receive(&from->ipc, &message);

	if (!err) {
		hear(from, &message);
	} else if (err != -EAGAIN) {
		ipc_close(&from->ipc);
		from->is_ours = false;
		review();
	}
}

void predecessors_add(int fd, pid_t pid)
{
	struct predecessor *added = must_zalloc(sizeof(*added));

	ipc_init(&added->ipc, fd, on_input);
	added->pid = pid;
	added->is_ours = true;
	list_init(&added->errands);
	list_add_tail(&added->node, &all);
	latest = added;
	review();
}

void predecessors_listen(const struct predecessor_hooks *given)
{
	struct predecessor *each;

	hooks = given;
	list_for_each_entry(each, &all, node)
		watch_set(&each->ipc.readable, hooks && each->is_ours);
}

void predecessors_tell(uint32_t kind, uint32_t number)
{
	struct predecessor *each;

	list_for_each_entry(each, &all, node)
		if (each->is_ours)
			ipc_say(&each->ipc, kind, number);
}

size_t predecessors_count(void)
{
	guard_mutex(&lock);
	return draining_count;
}

void predecessors_visit(void (*visit)(pid_t pid, void *arg), void *arg)
{
	guard_mutex(&lock);
	for (size_t i = 0; i < draining_count; i++)
		visit(draining[i], arg);
}

void predecessors_doubt_leases(void)
{
	latest = NULL;
}

void predecessors_pass(struct ipc *to, pid_t pid)
{
	struct predecessor *each;

	predecessors_listen(NULL);
	predecessors_tell(MSG_SUCCESSOR, pid);
	list_for_each_entry(each, &all, node) {
		if (each->is_ours)
			ipc_send(to, (struct ipc_message){
					     MSG_PREDECESSOR, each->pid,
					     each->ipc.fd, STR("") });
		each->is_ours = false;
	}
	review();
}

void predecessors_free(void)
{
	struct predecessor *each, *next;
	struct errand *errand, *later;

	list_for_each_entry_safe(each, next, &all, node) {
		list_for_each_entry_safe(errand, later, &each->errands, node)
			free_errand(errand);
		free_predecessor(each);
	}
}
