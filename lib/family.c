// SPDX-License-Identifier: GPL-2.0-or-later

#include <stdlib.h>
#include <string.h>

#include "adopt.h"
#include "family.h"

struct tpot *tpot_open(void)
{
	struct tpot *tpot = calloc(1, sizeof(*tpot));
	int err;

	if (!tpot)
		return NULL;
	err = tpot_nl_open(&tpot->nl, NETLINK_GENERIC);
	if (err) {
		free(tpot);
		errno = -err;
		return NULL;
	}
	return tpot;
}

void tpot_close(struct tpot *tpot)
{
	if (!tpot)
		return;
	tpot_nl_close(&tpot->nl);
	tpot_nl_close(&tpot->events);
	tpot_config_free(tpot->owned);
	free(tpot);
}

int tpot_export(const struct tpot *tpot)
{
	return mnl_socket_get_fd(tpot->nl.socket);
}

int tpot_adopt(struct tpot *tpot, int fd)
{
	return tpot_nl_adopt(&tpot->nl, fd);
}

const char *tpot_error(const struct tpot *tpot)
{
	return tpot->nl.error;
}

static uint32_t find_events_group(const struct nlattr *groups)
{
	const struct nlattr *attrs[CTRL_ATTR_MCAST_GRP_MAX + 1];
	const struct nlattr *group;

	mnl_attr_for_each_nested(group, groups) {
		tpot_nl_index_nest(group, attrs, CTRL_ATTR_MCAST_GRP_MAX);
		if (tpot_nl_string_is(attrs[CTRL_ATTR_MCAST_GRP_NAME],
				      TPOT_MCGRP_EVENTS))
			return tpot_nl_number(attrs[CTRL_ATTR_MCAST_GRP_ID]);
	}
	return 0;
}

bool tpot_family_parse(const struct nlmsghdr *nlh, struct tpot_family *family)
{
	const struct nlattr *attrs[CTRL_ATTR_MAX + 1];
	const struct nlattr *groups;

	tpot_nl_index(nlh, GENL_HDRLEN, attrs, CTRL_ATTR_MAX);
	if (!tpot_nl_string_is(attrs[CTRL_ATTR_FAMILY_NAME], TPOT_FAMILY_NAME))
		return false;

	groups = attrs[CTRL_ATTR_MCAST_GROUPS];
	family->id = tpot_nl_number(attrs[CTRL_ATTR_FAMILY_ID]);
	family->events_group = groups ? find_events_group(groups) : 0;
	return true;
}

static int send_to(struct tpot *tpot, uint16_t id,
		   const struct tpot_request *request)
{
	struct nlmsghdr *nlh = tpot_nl_start(&tpot->nl, id, request->flags);
	struct genlmsghdr *genl = mnl_nlmsg_put_extra_header(nlh, GENL_HDRLEN);

	genl->cmd = request->cmd;
	genl->version = TPOT_FAMILY_VERSION;
	if (request->put)
		request->put(nlh, request->in);
	return tpot_nl_talk(&tpot->nl, nlh->nlmsg_len, request->reply,
			    request->out);
}

static int on_family(const struct nlmsghdr *nlh, void *family)
{
	tpot_family_parse(nlh, family);
	return 0;
}

/* Asking for the family by name would make the kernel load the module. */
int tpot_family_find(struct tpot *tpot)
{
	const struct tpot_request list_families = {
		.cmd = CTRL_CMD_GETFAMILY,
		.flags = NLM_F_DUMP,
		.reply = on_family,
		.out = &tpot->family,
	};
	int err;

	tpot->family.id = 0;
	err = send_to(tpot, GENL_ID_CTRL, &list_families);
	if (!err && !tpot->family.id)
		return tpot_nl_fail(&tpot->nl, -TPOT_ENOMODULE,
				    "the tpot module is not loaded");
	return err;
}

/* ENOENT is the module's own answer, or means that its id is out of date. */
int tpot_family_request(struct tpot *tpot, const struct tpot_request *request)
{
	uint16_t known = tpot->family.id;
	int err;

	if (known) {
		err = send_to(tpot, known, request);
		if (err != -ENOENT)
			return err;
	}
	err = tpot_family_find(tpot);
	if (err)
		return err;
	if (tpot->family.id == known)
		return -ENOENT;

	err = send_to(tpot, tpot->family.id, request);
	if (err == -ENOENT && tpot_family_find(tpot) == -TPOT_ENOMODULE)
		return -TPOT_ENOMODULE;
	return err;
}
