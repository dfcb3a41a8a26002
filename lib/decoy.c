// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <unistd.h>
#include <linux/filter.h>

#include "decoy.h"

void tpot_decoys_init(struct tpot_decoys *decoys)
{
	*decoys = (struct tpot_decoys){ .fd = { -1, -1 } };
}

static int open_decoy(struct tpot_decoys *decoys, enum tpot_family_index family)
{
	struct sock_filter drop = BPF_STMT(BPF_RET | BPF_K, 0);
	const struct sock_fprog filter = { 1, &drop };
	const bool v6 = family == TPOT_IPV6;
	const int off = 0;
	uint16_t port = 0;
	int fd, err;

	if (decoys->fd[family] >= 0)
		return 0;
	fd = tpot_socket_listen(v6 ? AF_INET6 : AF_INET, &port, false);
	if (fd < 0)
		return fd;
	if (setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter,
		       sizeof(filter)) ||
	    setsockopt(fd, v6 ? SOL_IPV6 : SOL_IP,
		       v6 ? IPV6_TRANSPARENT : IP_TRANSPARENT, &off,
		       sizeof(off))) {
		err = -errno;
		close(fd);
		return err;
	}
	decoys->fd[family] = fd;
	decoys->port[family] = port;
	return 0;
}

int tpot_decoys_open(struct tpot_decoys *decoys)
{
	int err = open_decoy(decoys, TPOT_IPV4);

	if (!err)
		err = open_decoy(decoys, TPOT_IPV6);
	return err == -EAFNOSUPPORT ? 0 : err;
}

void tpot_decoys_close(struct tpot_decoys *decoys)
{
	for (int family = 0; family < TPOT_FAMILY_COUNT; family++) {
		if (decoys->fd[family] >= 0)
			close(decoys->fd[family]);
	}
	tpot_decoys_init(decoys);
}
