/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What the old and the new process of a restart say to each other. The two may be
 * of different releases, so kinds are only ever added, and unknown ones ignored.
 * docs/internals/restart.md has the sequence.
 */
#ifndef TPOT_RESTART_PROTOCOL_H
#define TPOT_RESTART_PROTOCOL_H

/* It gives the new process its end of the socket pair. */
#define RESTART_FD_VARIABLE "TPOT_RESTART_FD"

/* Each comment says who sends it, and what it carries. */
enum restart_message {
	MSG_HELLO = 1, /* new: its pid. It has read its settings. */
	MSG_STDERR, /* old: that descriptor, and its process group */
	MSG_PROGRAM, /* old: the path that the first process was started from */
	MSG_SOCKET, /* old: one that listens */
	MSG_PORTS, /* old: of the transparent listeners, the offered one above */
	MSG_BOARD, /* old: see removal/board.h */
	MSG_FROZEN, /* old: any cache directory, locked */
	MSG_ASK_DATAPATH, /* new */
	MSG_MODULE, /* old: any socket, and whether the module is in use */
	MSG_TABLES, /* old: any socket, and a struct tpot_tables */
	MSG_FAILED, /* new: why */
	MSG_READY, /* new: its drain, in ms. Nothing else can fail. */
	MSG_PREDECESSOR, /* old: a socket to one, and its pid or 0 if it has drained */
	MSG_LEASE, /* old: the ms for which its leases, and earlier ones, may last */
	MSG_GO, /* old: its pid. There is no way back. */
	MSG_SERVING, /* new */

	/* From here on, "new" is whichever process serves. */
	MSG_REMOVAL, /* old: a number for the reply, and the removal */
	MSG_CHANGE, /* old: a number for the reply, and what to publish */
	MSG_DONE, /* new: that number, and how it went */
	MSG_NO_LEASES, /* old: none is out, of its own or from before it */
	MSG_DRAINED, /* old: it only stands in for the new one now */
	MSG_RELOAD, /* old: it has had SIGHUP in the new one's stead */
	MSG_REOPEN_LOG, /* new */
	MSG_STOP, /* either: 1 if at once */
	MSG_SUCCESSOR, /* new: the pid that serves from now on */
};

#endif
