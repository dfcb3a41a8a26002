// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The module's events. Their socket also hears the netlink controller, which
 * says when the module goes and comes back.
 */

#include <string.h>

#include "family.h"
#include "flow.h"

/* So that a flood of events can't hold the caller. */
#define READS_PER_CALL 256

struct reader {
	struct tpot *tpot;
	tpot_flow_fn *fn;
	void *arg;
	int result; /* of @fn */
};

static int join(struct tpot *tpot, uint32_t group)
{
	if (mnl_socket_setsockopt(tpot->events.socket, NETLINK_ADD_MEMBERSHIP,
				  &group, sizeof(group)))
		return -errno;
	return 0;
}

static int join_module(struct tpot *tpot)
{
	int err = tpot_family_find(tpot);

	return err ? err : join(tpot, tpot->family.events_group);
}

static int fail(struct tpot *tpot, int err)
{
	if (err == -TPOT_ENOMODULE)
		return tpot_nl_fail(&tpot->nl, err,
				    "the tpot module is not loaded");
	return tpot_nl_fail(&tpot->nl, err, "%s", strerror(-err));
}

int tpot_events_open(struct tpot *tpot)
{
	int err;

	if (tpot->events.socket)
		return mnl_socket_get_fd(tpot->events.socket);

	err = tpot_nl_open(&tpot->events, NETLINK_GENERIC);
	if (err)
		return fail(tpot, err);

	/* The controller's group has the same fixed number as its family. */
	err = join(tpot, GENL_ID_CTRL);
	if (!err)
		err = join_module(tpot);
	if (err) {
		tpot_nl_close(&tpot->events);
		return fail(tpot, err);
	}
	return mnl_socket_get_fd(tpot->events.socket);
}

static int on_controller(const struct nlmsghdr *nlh, struct tpot *tpot)
{
	const struct genlmsghdr *genl = mnl_nlmsg_get_payload(nlh);
	struct tpot_family family;

	if (!tpot_family_parse(nlh, &family))
		return 0;
	if (genl->cmd == CTRL_CMD_DELFAMILY)
		return -TPOT_ENOMODULE;
	return genl->cmd == CTRL_CMD_NEWFAMILY ? join_module(tpot) : 0;
}

static int on_message(const struct nlmsghdr *nlh, void *arg)
{
	struct reader *reader = arg;
	struct tpot_flow flow;

	if (nlh->nlmsg_type == GENL_ID_CTRL)
		return on_controller(nlh, reader->tpot);

	tpot_flow_decode(nlh, &flow);
	reader->result = flow.reason ? reader->fn(&flow, reader->arg) : 0;
	return reader->result;
}

int tpot_events_read(struct tpot *tpot, tpot_flow_fn *fn, void *arg)
{
	struct reader reader = { tpot, fn, arg, 0 };
	int err = 0;

	if (!tpot->events.socket)
		return fail(tpot, -EBADF);

	for (int reads = 0; !err && reads < READS_PER_CALL; reads++)
		err = tpot_nl_read(&tpot->events, on_message, &reader);
	if (!err || (err == -EAGAIN && !reader.result))
		return 0;

	/* News of a reload may be among what was lost. */
	if (err == -ENOBUFS)
		join_module(tpot);
	return fail(tpot, err);
}
