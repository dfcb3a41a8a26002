// SPDX-License-Identifier: GPL-2.0-or-later
/* Brings finished operations back to the thread that asked for them. */

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "tier.h"

struct disk_port {
	struct disk *disk;
	int fd;
	size_t outstanding; /* only the port's thread uses this */
	pthread_mutex_t lock;
	struct disk_ops finished;
};

struct disk_port *disk_port_new(struct disk *disk)
{
	struct disk_port *port = calloc(1, sizeof(*port));

	if (!port)
		return NULL;
	port->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (port->fd < 0) {
		free(port);
		return NULL;
	}
	port->disk = disk;
	pthread_mutex_init(&port->lock, NULL);
	STAILQ_INIT(&port->finished);
	return port;
}

int disk_port_fd(const struct disk_port *port)
{
	return port->fd;
}

struct disk *disk_port_disk(const struct disk_port *port)
{
	return port->disk;
}

int disk_port_submit(struct disk_port *port, struct disk_op *op)
{
	bool waits = op->got || op->done;
	int err;

	op->port = waits ? port : NULL;
	err = disk_submit(port->disk, op);
	port->outstanding += waits && err == -EINPROGRESS;
	return err;
}

void disk_op_complete(struct disk_op *op)
{
	struct disk_port *port = op->port;
	bool first;

	if (!port) {
		free(op);
		return;
	}
	/* Once the lock is let go, the port may be freed. */
	guard_mutex(&port->lock);
	first = STAILQ_EMPTY(&port->finished);
	STAILQ_INSERT_TAIL(&port->finished, op, link);
	if (first)
		eventfd_write(port->fd, 1);
}

void disk_port_run(struct disk_port *port)
{
	struct disk_op *op, *next;
	eventfd_t wakes;

	eventfd_read(port->fd, &wakes);
	pthread_mutex_lock(&port->lock);
	op = STAILQ_FIRST(&port->finished);
	STAILQ_INIT(&port->finished);
	pthread_mutex_unlock(&port->lock);

	for (; op; op = next) {
		next = STAILQ_NEXT(op, link);
		port->outstanding--;
		if (op->got)
			op->got(op->arg, op->value);
		else
			op->done(op->arg, op->result);
		free(op);
	}
}

void disk_port_free(struct disk_port *port)
{
	if (!port)
		return;
	while (port->outstanding) {
		struct pollfd ready = { .fd = port->fd, .events = POLLIN };

		poll(&ready, 1, -1);
		disk_port_run(port);
	}
	close(port->fd);
	pthread_mutex_destroy(&port->lock);
	free(port);
}
