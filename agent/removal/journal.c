// SPDX-License-Identifier: GPL-2.0-or-later
#include "removal/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/alloc.h"
#include "base/log.h"
#include "io/loop.h"
#include "io/rcu.h"
#include "removal/state_file.h"
#include "store/store.h"
#include "thread.h"

/* Its last character is the version of the format. */
#define MAGIC "tpJ1"
#define HEADER_SIZE 28
#define FILE_MAX (256 * MIB)
/* A file may reach twice its snapshot's size, and this much more. */
#define GROWTH (256 * KIB)
/* Past this, the queue is dropped for a snapshot. */
#define QUEUE_MAX (4 * MIB)
#define CHECK_MS 1000

enum place {
	PLACE_HOME,
	PLACE_SPARE,
	PLACES
};

/* What waits for the thread. */
struct batch {
	struct buf records;
	struct buf receipts; /* pointers */
	bool has_overflowed;
};

struct journal {
	struct list node;
	struct thread thread;
	struct task flush;
	ev_timer check;
	void (*snapshot)(struct buf *out);
	char paths[PLACES][STATE_FILE_PATH_MAX]; /* empty if there is none */
	uint64_t boot;

	int fd; /* -1 if no file is up to date */
	enum place place;
	size_t length;
	size_t limit;
	bool has_complained;
	enum journal_mode mode;

	pthread_mutex_t lock;
	struct batch queue;
};

struct mode_change {
	struct journal *journal;
	enum journal_mode mode;
};

static pthread_mutex_t journals_lock = PTHREAD_MUTEX_INITIALIZER;
static struct list journals = { &journals, &journals };

static uint32_t sum_of(struct str bytes)
{
	return XXH3_64bits(bytes.p, bytes.len);
}

/* Tells this boot of the machine from others, and is never 0. */
static uint64_t read_boot(void)
{
	int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
	char id[40];
	ssize_t len = fd < 0 ? 0 : read(fd, id, sizeof(id));

	if (fd >= 0)
		close(fd);
	return XXH3_64bits(id, MAX(len, 0)) | 1;
}

static void name_files(const char *name,
		       char paths[PLACES][STATE_FILE_PATH_MAX])
{
	state_file_lasting_path(name, paths[PLACE_HOME]);
	state_file_runtime_path(name, paths[PLACE_SPARE]);
	if (!strcmp(paths[PLACE_HOME], paths[PLACE_SPARE]))
		paths[PLACE_SPARE][0] = '\0';
}

/* If the file at @path is of a newer format, changes @path and returns true. */
static bool avoid_newer(char path[STATE_FILE_PATH_MAX])
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
	size_t len = strlen(path);
	char magic[4];
	bool is_newer;

	if (fd < 0)
		return false;
	is_newer = read(fd, magic, 4) == 4 && !memcmp(magic, MAGIC, 3) &&
		   magic[3] > MAGIC[3];
	close(fd);
	if (is_newer)
		snprintf(path + len, STATE_FILE_PATH_MAX - len, ".v%c",
			 MAGIC[3]);
	return is_newer;
}

void journal_put(struct buf *out, unsigned int kind, uint64_t number,
		 struct str rest)
{
	DEFINE_BUF(record);

	wire_put(&record, kind, 1);
	wire_put(&record, number, 8);
	buf_add(&record, rest);
	wire_put(out, buf_len(&record), 4);
	wire_put(out, sum_of(buf_str(&record)), 4);
	buf_add(out, buf_str(&record));
}

/* Bytes past the header's length were never acknowledged. */
static enum journal_state parse(struct str file, journal_replay_fn *replay)
{
	struct wire in = { file, false };
	struct str magic = wire_take_bytes(&in, 4);
	uint64_t boot = wire_take(&in, 8);
	uint64_t length = wire_take(&in, 8);
	uint64_t sum = wire_take(&in, 8);
	bool is_sound = !in.is_bad && str_equal(magic, STR(MAGIC)) &&
			sum == XXH3_64bits(file.p, HEADER_SIZE - 8) &&
			length <= in.rest.len;

	if (is_sound)
		in.rest.len = length;
	while (in.rest.len) {
		size_t len = wire_take(&in, 4);
		uint32_t record_sum = wire_take(&in, 4);
		struct wire record = { wire_take_bytes(&in, len), false };
		unsigned int kind;
		uint64_t number;

		if (in.is_bad || record_sum != sum_of(record.rest))
			return JOURNAL_DAMAGED;
		kind = wire_take(&record, 1);
		number = wire_take(&record, 8);
		replay(kind, number, record);
	}
	if (!is_sound)
		return JOURNAL_DAMAGED;
	return boot && boot != read_boot() ? JOURNAL_CUT_OFF : JOURNAL_WHOLE;
}

static enum journal_state read_file(const char *path, journal_replay_fn *replay)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
	enum journal_state state = JOURNAL_DAMAGED;
	DEFINE_BUF(file);
	ssize_t got = -1;

	if (fd < 0 && errno == ENOENT)
		return JOURNAL_MISSING;
	while (fd >= 0 && buf_len(&file) < FILE_MAX) {
		got = read(fd, buf_reserve(&file, BUF_LARGE), BUF_LARGE);
		if (got <= 0)
			break;
		file.end += got;
	}
	if (!got)
		state = parse(buf_str(&file), replay);
	if (state == JOURNAL_DAMAGED)
		log_line("%s is damaged, or cannot be read", path);
	if (fd >= 0)
		close(fd);
	return state;
}

enum journal_state journal_read(const char *name, journal_replay_fn *replay)
{
	char paths[PLACES][STATE_FILE_PATH_MAX];
	enum journal_state home, spare;
	bool has_newer = false;

	name_files(name, paths);
	for (int place = 0; place < PLACES; place++)
		has_newer |= avoid_newer(paths[place]);
	home = read_file(paths[PLACE_HOME], replay);
	spare = read_file(paths[PLACE_SPARE], replay);
	if (has_newer)
		return JOURNAL_NEWER;
	return spare == JOURNAL_MISSING ? home : MAX(home, spare);
}

static bool write_at(int fd, struct str bytes, size_t offset)
{
	while (bytes.len) {
		ssize_t written = pwrite(fd, bytes.p, bytes.len, (off_t)offset);

		if (written <= 0)
			return false;
		bytes = str_skip(bytes, written);
		offset += written;
	}
	return true;
}

/* @boot is 0 once the file is closed. */
static bool write_header(int fd, uint64_t boot, size_t length)
{
	DEFINE_BUF(header);

	buf_add(&header, STR(MAGIC));
	wire_put(&header, boot, 8);
	wire_put(&header, length, 8);
	wire_put(&header, XXH3_64bits(buf_str(&header).p, buf_len(&header)), 8);
	return write_at(fd, buf_str(&header), 0);
}

static bool sync_directory_of(const char *path)
{
	char copy[STATE_FILE_PATH_MAX];
	bool is_synced;
	int fd;

	snprintf(copy, sizeof(copy), "%s", path);
	fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0)
		return false;
	/* Some file systems have no way to sync a directory. */
	is_synced = !fsync(fd) || errno == EINVAL;
	close(fd);
	return is_synced;
}

static void close_file(struct journal *journal)
{
	if (journal->fd >= 0)
		close(journal->fd);
	journal->fd = -1;
}

/* Puts a snapshot in @place, and goes on there. Returns 0 or -errno. */
static int rewrite(struct journal *journal, enum place place)
{
	const char *path = journal->paths[place];
	char draft[STATE_FILE_PATH_MAX + 4];
	DEFINE_BUF(state);
	int fd, err = 0;

	if (!*path)
		return -ENOENT;
	snprintf(draft, sizeof(draft), "%s.new", path);
	unlink(draft);
	fd = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	if (fd < 0)
		return -errno;
	journal->snapshot(&state);
	if (write_header(fd, journal->boot, buf_len(&state)) &&
	    write_at(fd, buf_str(&state), HEADER_SIZE) &&
	    (!store_disk_size() || !fdatasync(fd)) && !rename(draft, path) &&
	    (!store_disk_size() || sync_directory_of(path))) {
		close_file(journal);
		journal->fd = fd;
		journal->place = place;
		journal->length = buf_len(&state);
		journal->limit = 2 * journal->length + GROWTH;
	} else {
		err = errno ? -errno : -EIO;
		close(fd);
		unlink(draft);
	}
	return err;
}

static void start_afresh(struct journal *journal)
{
	const char *home = journal->paths[PLACE_HOME];
	int err = store_claim_directory();

	for (int place = 0; place < PLACES; place++) {
		char *path = journal->paths[place];
		int len = (int)strlen(path);

		if (avoid_newer(path))
			log_line(
				"%.*s has a newer format than this tpotd reads; it is left alone, and %s stands in",
				len, path, path);
	}
	if (!err)
		err = rewrite(journal, PLACE_HOME);
	if (!err) {
		unlink(journal->paths[PLACE_SPARE]);
		if (journal->has_complained)
			log_line("%s can be written again", home);
		journal->has_complained = false;
		return;
	}
	if (!journal->has_complained && *home) {
		log_line("cannot write %s: %s; trying again each second", home,
			 strerror(-err));
		journal->has_complained = true;
	}
	if (journal->fd < 0)
		rewrite(journal, PLACE_SPARE);
}

/* Would the next run find the file that is open? */
static bool is_in_place(const struct journal *journal)
{
	struct stat ours, named;

	return journal->fd >= 0 && !fstat(journal->fd, &ours) &&
	       !stat(journal->paths[journal->place], &named) &&
	       ours.st_dev == named.st_dev && ours.st_ino == named.st_ino;
}

static bool append(struct journal *journal, const struct batch *batch)
{
	struct str records = buf_str(&batch->records);
	bool must_sync = buf_len(&batch->receipts) && store_disk_size();
	size_t length = journal->length + records.len;
	int fd = journal->fd;

	if (fd < 0 || batch->has_overflowed || length > journal->limit ||
	    !write_at(fd, records, HEADER_SIZE + journal->length) ||
	    !write_header(fd, journal->boot, length) ||
	    (must_sync && fdatasync(fd)) || !is_in_place(journal))
		return false;
	journal->length = length;
	return true;
}

static void flush(struct task *task)
{
	struct journal *journal = container_of(task, struct journal, flush);
	bool is_writing = journal->mode == JOURNAL_WRITING;
	struct batch batch;

	if (journal->mode == JOURNAL_FROZEN)
		return;
	pthread_mutex_lock(&journal->lock);
	batch = journal->queue;
	journal->queue = (struct batch){};
	pthread_mutex_unlock(&journal->lock);

	rcu_thread_offline();
	if (is_writing && !append(journal, &batch)) {
		close_file(journal);
		start_afresh(journal);
	}
	rcu_thread_online();

	while (buf_len(&batch.receipts)) {
		struct receipt *receipt;

		memcpy(&receipt, buf_str(&batch.receipts).p, sizeof(void *));
		buf_consume(&batch.receipts, sizeof(void *));
		if (is_writing && journal->fd < 0 && store_disk_size())
			receipt->has_failed = true;
		receipt_settle(receipt, NULL);
	}
	buf_free(&batch.records);
	buf_free(&batch.receipts);
}

void journal_add(struct journal *journal, unsigned int kind, uint64_t number,
		 struct str rest, struct receipt *receipt)
{
	if (!journal)
		return;
	receipt_hold(receipt);
	pthread_mutex_lock(&journal->lock);
	if (buf_len(&journal->queue.records) < QUEUE_MAX)
		journal_put(&journal->queue.records, kind, number, rest);
	else
		journal->queue.has_overflowed = true;
	if (receipt)
		buf_add(&journal->queue.receipts,
			str_make(&receipt, sizeof(void *)));
	pthread_mutex_unlock(&journal->lock);
	task_post(&journal->flush);
}

static void return_home(struct journal *journal)
{
	if (journal->mode != JOURNAL_WRITING)
		return;
	if (!is_in_place(journal))
		close_file(journal);
	if (journal->fd < 0 || journal->place != PLACE_HOME)
		start_afresh(journal);
}

static void on_check(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	rcu_thread_offline();
	return_home(container_of(timer, struct journal, check));
	rcu_thread_online();
}

/* With its file closed, a journal that thaws starts afresh from a snapshot. */
static void change_mode(void *arg)
{
	const struct mode_change *change = arg;
	struct journal *journal = change->journal;

	flush(&journal->flush);
	close_file(journal);
	journal->mode = change->mode;
	flush(&journal->flush);
}

void journals_set_mode(enum journal_mode mode)
{
	struct journal *journal;

	guard_mutex(&journals_lock);
	list_for_each_entry(journal, &journals, node)
		thread_call(&journal->thread, change_mode,
			    &(struct mode_change){ journal, mode });
}

static void begin(struct thread *thread)
{
	struct journal *journal = container_of(thread, struct journal, thread);

	task_init(&journal->flush, this_loop, flush);
	timer_init(&journal->check, on_check);
	timer_start(&journal->check, CHECK_MS);
	start_afresh(journal);
}

static void end(struct thread *thread)
{
	struct journal *journal = container_of(thread, struct journal, thread);

	task_cancel(&journal->flush);
	flush(&journal->flush);
	return_home(journal);
	timer_stop(&journal->check);
	/* It may be called closed only when all that it holds is safe. */
	if (journal->fd >= 0 && !fdatasync(journal->fd) &&
	    write_header(journal->fd, 0, journal->length))
		fdatasync(journal->fd);
	close_file(journal);
}

struct journal *journal_open(const char *name,
			     void (*snapshot)(struct buf *out))
{
	struct journal *journal = must_zalloc(sizeof(*journal));

	journal->thread.name = "tpotd-journal";
	journal->thread.begin = begin;
	journal->thread.end = end;
	journal->snapshot = snapshot;
	journal->boot = read_boot();
	journal->fd = -1;
	name_files(name, journal->paths);
	pthread_mutex_init(&journal->lock, NULL);
	if (!thread_start(&journal->thread)) {
		free(journal);
		return NULL;
	}
	guard_mutex(&journals_lock);
	list_add_tail(&journal->node, &journals);
	return journal;
}

void journal_close(struct journal *journal)
{
	if (!journal)
		return;
	pthread_mutex_lock(&journals_lock);
	list_del(&journal->node);
	pthread_mutex_unlock(&journals_lock);
	thread_join(&journal->thread);
	thread_destroy(&journal->thread);
	pthread_mutex_destroy(&journal->lock);
	free(journal);
}
