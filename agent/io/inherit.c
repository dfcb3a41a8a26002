// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/inherit.h"

#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/list.h"

struct entry {
	struct list node;
	int fd;
	ino_t inode; /* tells it from whatever has that number later */
	int type;
	union {
		union addr addr;
		struct sockaddr_storage storage;
	};
	socklen_t len;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct list offered = { &offered, &offered };
static struct list inherited = { &inherited, &inherited };

static ino_t socket_inode(int fd)
{
	struct stat st;

	return !fstat(fd, &st) && S_ISSOCK(st.st_mode) ? st.st_ino : 0;
}

static void add(struct list *list, int fd)
{
	struct entry *entry = must_zalloc(sizeof(*entry));
	socklen_t size = sizeof(entry->type);

	entry->fd = fd;
	entry->inode = socket_inode(fd);
	getsockopt(fd, SOL_SOCKET, SO_TYPE, &entry->type, &size);
	entry->len = sizeof(entry->storage);
	getsockname(fd, &entry->addr.sa, &entry->len);
	list_add_tail(&entry->node, list);
}

static void drop(struct entry *entry)
{
	list_del(&entry->node);
	free(entry);
}

void inherit_offer(int fd)
{
	struct entry *entry, *next;

	guard_mutex(&lock);
	list_for_each_entry_safe(entry, next, &offered, node)
		if (entry->fd == fd)
			drop(entry);
	add(&offered, fd);
}

void inherit_visit_offered(void (*visit)(int fd))
{
	struct entry *entry;

	guard_mutex(&lock);
	list_for_each_entry(entry, &offered, node)
		if (socket_inode(entry->fd) == entry->inode)
			visit(entry->fd);
}

void inherit_add(int fd)
{
	guard_mutex(&lock);
	add(&inherited, fd);
}

static bool is_at(const struct entry *entry, int type,
		  const struct sockaddr *addr, socklen_t len)
{
	union addr wanted;

	if (entry->type != type || entry->addr.sa.sa_family != addr->sa_family)
		return false;
	if (addr->sa_family == AF_UNIX)
		return !memcmp(&entry->storage, addr, len);
	addr_set(&wanted, addr);
	return addr_equal(&entry->addr, &wanted);
}

int inherit_take(int type, const struct sockaddr *addr, socklen_t len)
{
	struct entry *entry;

	guard_mutex(&lock);
	list_for_each_entry(entry, &inherited, node) {
		if (is_at(entry, type, addr, len)) {
			list_move_tail(&entry->node, &offered);
			return entry->fd;
		}
	}
	return -1;
}

unsigned int inherit_count(const union addr *addr)
{
	unsigned int count = 0;
	struct entry *entry;

	guard_mutex(&lock);
	list_for_each_entry(entry, &inherited, node)
		count += is_at(entry, SOCK_STREAM, &addr->sa, addr_len(addr));
	return count;
}

bool inherit_overlaps(const union addr *addr)
{
	struct entry *entry;

	guard_mutex(&lock);
	list_for_each_entry(entry, &inherited, node)
		if (entry->type == SOCK_STREAM &&
		    entry->addr.sa.sa_family == addr->sa.sa_family &&
		    addr_overlaps(&entry->addr, addr))
			break;
	return entry;
}

void inherit_close_rest(void)
{
	struct entry *entry, *next;

	guard_mutex(&lock);
	list_for_each_entry_safe(entry, next, &inherited, node) {
		close(entry->fd);
		drop(entry);
	}
}

void inherit_free(void)
{
	struct entry *entry, *next;

	inherit_close_rest();
	guard_mutex(&lock);
	list_for_each_entry_safe(entry, next, &offered, node)
		drop(entry);
}
