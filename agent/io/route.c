// SPDX-License-Identifier: GPL-2.0
#include "io/route.h"

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

static int read_attribute(const struct nlattr *attribute, void *route)
{
	if (mnl_attr_get_type(attribute) == RTA_OIF)
		((struct route *)route)->interface =
			mnl_attr_get_u32(attribute);
	return MNL_CB_OK;
}

static int read_route(const struct nlmsghdr *message, void *route)
{
	const struct rtmsg *found = mnl_nlmsg_get_payload(message);

	((struct route *)route)->is_own = found->rtm_type == RTN_LOCAL;
	return mnl_attr_parse(message, sizeof(*found), read_attribute, route);
}

struct route route_to(const union addr *addr)
{
	struct mnl_socket *netlink =
		mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | SOCK_NONBLOCK);
	char bytes[1024] __aligned(8) = {};
	struct nlmsghdr *message = mnl_nlmsg_put_header(bytes);
	struct rtmsg *asked =
		mnl_nlmsg_put_extra_header(message, sizeof(*asked));
	struct route route = {};
	ssize_t len = -1;

	if (!netlink)
		return route;
	message->nlmsg_type = RTM_GETROUTE;
	message->nlmsg_flags = NLM_F_REQUEST;
	asked->rtm_family = addr->sa.sa_family;
	asked->rtm_dst_len = NBBY * addr_bytes(addr).len;
	mnl_attr_put(message, RTA_DST, addr_bytes(addr).len,
		     addr_bytes(addr).p);
	if (mnl_socket_sendto(netlink, message, message->nlmsg_len) > 0)
		len = mnl_socket_recvfrom(netlink, bytes, sizeof(bytes));
	if (len > 0)
		mnl_cb_run(bytes, len, 0, 0, read_route, &route);
	mnl_socket_close(netlink);
	return route;
}

bool route_is_remote(const union addr *addr)
{
	struct route route = route_to(addr);

	return route.interface && !route.is_own;
}
