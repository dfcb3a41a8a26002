// SPDX-License-Identifier: GPL-2.0-or-later
#include "restart/successor.h"

#include <errno.h>

#include "base/alloc.h"
#include "io/wire.h"
#include "publish/publisher.h"
#include "removal/receipt.h"
#include "removal/removals.h"
#include "restart/protocol.h"

/* No key or tag is longer, and a shorter prefix only covers more. */
#define TEXT_MAX (IPC_DATA_MAX - 4 * KIB)

/* Something for the new process to do. It has a receipt, a batch or neither. */
struct errand {
	struct message message;
	struct list node;
	uint32_t number;
	struct buf data;
	struct receipt *receipt;
	struct change_batch *batch;
};

enum relaying {
	RELAY_OFF,
	RELAY_KEEPING,
	RELAY_ON,
	RELAY_LOST,
};

struct ipc successor = { .fd = -1 };

static struct mailbox *mail;
static void (*listener)(const struct ipc_message *message);
static struct list errands = { &errands, &errands };
static _Atomic enum relaying relaying;

/* @reply is how it went, or NULL if it was not carried out. */
static void finish(struct errand *errand, struct wire *reply)
{
	bool has_failed = reply ? wire_take(reply, 1) : relaying >= RELAY_ON;
	union addr missing = reply ? wire_take_addr(reply) : (union addr){};

	if (errand->receipt && has_failed)
		errand->receipt->has_failed = true;
	receipt_settle(errand->receipt, missing.sa.sa_family ? &missing : NULL);
	/* Whoever waits for a change that was lost is hung up on. */
	if (errand->batch && (reply || !errand->batch->done))
		publisher_settled(errand->batch);
	list_del(&errand->node);
	buf_free(&errand->data);
	free(errand);
}

static void send_errand(const struct errand *errand)
{
	ipc_send(&successor,
		 (struct ipc_message){ errand->batch ? MSG_CHANGE : MSG_REMOVAL,
				       errand->number, -1,
				       buf_str(&errand->data) });
}

static void on_errand(struct message *message)
{
	struct errand *errand = container_of(message, struct errand, message);
	static uint32_t last;

	errand->number = ++last;
	list_add_tail(&errand->node, &errands);
	if (relaying == RELAY_ON)
		send_errand(errand);
	else if (relaying != RELAY_KEEPING)
		finish(errand, NULL);
}

static struct errand *errand_new(void)
{
	struct errand *errand = must_zalloc(sizeof(*errand));

	list_init(&errand->node);
	return errand;
}

static void post(struct errand *errand, struct str text)
{
	buf_add(&errand->data, str_make(text.p, MIN(text.len, TEXT_MAX)));
	if (!mailbox_post(mail, &errand->message, on_errand))
		finish(errand, NULL);
}

static void relay_removal(enum removal_step step, const struct removal *removal,
			  struct receipt *receipt)
{
	struct errand *errand = errand_new();

	wire_put(&errand->data, step, 1);
	wire_put(&errand->data, removal->kind, 1);
	wire_put(&errand->data, removal->is_invalidation, 1);
	wire_put(&errand->data, removal->is_plain, 1);
	wire_put_text(&errand->data, removal->scope);
	receipt_hold(receipt);
	errand->receipt = receipt;
	post(errand, removal->text);
}

static void relay_change(struct change_batch *batch,
			 const struct config_site *site, enum change_kind kind,
			 struct str text)
{
	struct errand *errand = errand_new();

	wire_put(&errand->data, kind, 1);
	wire_put(&errand->data, batch->waits, 1);
	wire_put_text(&errand->data, str_from(site->section.name));
	errand->batch = batch;
	post(errand, text);
}

static void take_reply(const struct ipc_message *message)
{
	struct errand *errand;

	list_for_each_entry(errand, &errands, node) {
		if (errand->number == message->number) {
			finish(errand, &(struct wire){ message->data, false });
			return;
		}
	}
}

static void on_input(UNUSED struct ev_loop *ev, UNUSED ev_io *watcher,
		     UNUSED int events)
{
	struct ipc_message message;
	int err = ipc_receive(&successor, &message);

	if (err == -EAGAIN)
		return;
	if (err)
		ipc_close(&successor);
	if (!err && message.kind == MSG_DONE)
		take_reply(&message);
	else
		listener(err ? NULL : &message);
}

void successor_open(int fd, struct mailbox *main_mail,
		    void (*hear)(const struct ipc_message *message))
{
	mail = main_mail;
	listener = hear;
	ipc_init(&successor, fd, on_input);
	watch_set(&successor.readable, true);
}

void successor_keep_removals(void)
{
	relaying = RELAY_KEEPING;
	removals_relay(relay_removal);
}

void successor_relay_changes(void)
{
	publisher_relay = relay_change;
}

void successor_send(void)
{
	const struct errand *errand;

	relaying = RELAY_ON;
	list_for_each_entry(errand, &errands, node)
		send_errand(errand);
}

bool successor_has_errands(void)
{
	return !list_empty(&errands);
}

void successor_forget(void)
{
	struct errand *errand, *next;

	relaying = relaying >= RELAY_ON ? RELAY_LOST : RELAY_OFF;
	if (relaying == RELAY_OFF)
		removals_relay(NULL);
	list_for_each_entry_safe(errand, next, &errands, node)
		finish(errand, NULL);
}
