/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A netlink socket that talks to the kernel, and remembers why it failed. */
#ifndef TPOT_LIB_NETLINK_H
#define TPOT_LIB_NETLINK_H

#include <stdbool.h>
#include <stdint.h>
#include <libmnl/libmnl.h>

/* Holds the largest request or reply, which is about 240 KiB. */
#define TPOT_NL_BUFFER (384 * 1024L)

#define TPOT_LOOPBACK_INDEX 1

struct tpot_nl {
	struct mnl_socket *socket;
	char *buf; /* the request, and then each reply */
	uint16_t failed_type; /* of the message that the kernel refused */
	char error[256];
};

/* Returns 0, or a negative errno to hear no more. */
typedef int tpot_nl_fn(const struct nlmsghdr *nlh, void *arg);

int tpot_nl_open(struct tpot_nl *nl, int bus);
void tpot_nl_close(struct tpot_nl *nl);

/* Takes @fd, in place of the socket that it has. */
int tpot_nl_adopt(struct tpot_nl *nl, int fd);

/* Starts a request at the head of the buffer. */
struct nlmsghdr *tpot_nl_start(struct tpot_nl *nl, uint16_t type,
			       uint16_t flags);

/*
 * Sends the first @len bytes of the buffer and passes each reply to @fn, which
 * may be NULL. Returns the first error, from the kernel or from @fn.
 */
int tpot_nl_talk(struct tpot_nl *nl, size_t len, tpot_nl_fn *fn, void *arg);

/* Handles one waiting datagram. Returns -EAGAIN if there is none. */
int tpot_nl_read(struct tpot_nl *nl, tpot_nl_fn *fn, void *arg);

/* Records the text for @err, and returns @err. */
int tpot_nl_fail(struct tpot_nl *nl, int err, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Index attributes by type, in a table of @max + 1 entries. */
void tpot_nl_index(const struct nlmsghdr *nlh, size_t header,
		   const struct nlattr **table, uint16_t max);
void tpot_nl_index_nest(const struct nlattr *nest, const struct nlattr **table,
			uint16_t max);

/* An attribute that is NULL or ill-formed reads as 0, or as NULL. */
uint64_t tpot_nl_number(const struct nlattr *attr);
const char *tpot_nl_string(const struct nlattr *attr);
bool tpot_nl_string_is(const struct nlattr *attr, const char *text);

#endif /* TPOT_LIB_NETLINK_H */
