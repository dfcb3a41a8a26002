// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/route.h"

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

/* A shorter one with no gateway is the way out of a PPP link or a VPN. */
#define LINK_PREFIX_MIN 8

static __thread struct mnl_socket *kept;

static struct mnl_socket *open_netlink(void)
{
	return mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | SOCK_NONBLOCK);
}

void route_thread_start(void)
{
	kept = open_netlink();
}

void route_thread_stop(void)
{
	if (kept)
		mnl_socket_close(kept);
	kept = NULL;
}

static int read_attribute(const struct nlattr *attribute, void *arg)
{
	uint16_t type = mnl_attr_get_type(attribute);
	struct route *route = arg;

	if (type == RTA_OIF)
		route->interface = mnl_attr_get_u32(attribute);
	route->has_gateway |= type == RTA_GATEWAY || type == RTA_VIA;
	return MNL_CB_OK;
}

static int read_route(const struct nlmsghdr *message, void *arg)
{
	const struct rtmsg *found = mnl_nlmsg_get_payload(message);
	struct route *route = arg;

	route->is_own = found->rtm_type == RTN_LOCAL ||
			found->rtm_type == RTN_ANYCAST;
	route->prefix_len = found->rtm_dst_len;
	return mnl_attr_parse(message, sizeof(*found), read_attribute, route);
}

/* The kernel has queued its one answer by the time that sendto() returns. */
static struct route ask(const union addr *addr, unsigned int flags)
{
	struct mnl_socket *netlink = kept ? kept : open_netlink();
	char bytes[4096] __aligned(8);
	struct nlmsghdr *message = mnl_nlmsg_put_header(bytes);
	struct rtmsg *asked =
		mnl_nlmsg_put_extra_header(message, sizeof(*asked));
	struct route route = {};
	ssize_t len = -1;

	message->nlmsg_type = RTM_GETROUTE;
	message->nlmsg_flags = NLM_F_REQUEST;
	asked->rtm_family = addr->sa.sa_family;
	asked->rtm_dst_len = NBBY * addr_bytes(addr).len;
	asked->rtm_flags = flags;
	mnl_attr_put(message, RTA_DST, addr_bytes(addr).len,
		     addr_bytes(addr).p);
	if (netlink &&
	    mnl_socket_sendto(netlink, message, message->nlmsg_len) > 0)
		len = mnl_socket_recvfrom(netlink, bytes, sizeof(bytes));
	if (len > 0)
		mnl_cb_run(bytes, len, 0, 0, read_route, &route);
	else
		route.is_own = true;
	if (netlink && !kept)
		mnl_socket_close(netlink);
	return route;
}

struct route route_to(const union addr *addr)
{
	return ask(addr, 0);
}

enum zone route_zone(const union addr *addr)
{
	struct route route;

	if (addr_is_local(addr))
		return ZONE_LOCAL;
	route = route_to(addr);
	if (route.is_own)
		return ZONE_LOCAL;
	if (addr_is_private(addr) || !route.interface)
		return ZONE_PRIVATE;
	if (route.has_gateway)
		return ZONE_PUBLIC;
	route = ask(addr, RTM_F_FIB_MATCH);
	return route.is_own || route.prefix_len >= LINK_PREFIX_MIN ?
		       ZONE_PRIVATE :
		       ZONE_PUBLIC;
}
